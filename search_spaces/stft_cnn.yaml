extends: stft_sconva
summary: A CNN on spectrograms, without reconstruction
parameters:
  beta1: 1
  beta2: 0
