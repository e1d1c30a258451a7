extends: stft_sssda
summary: The standard SSDA with half of the training labels
parameters:
  labelled_fraction: 0.5
