extends: stft_sconva
summary: The standard ConvA with half of the training labels
parameters:
  labelled_fraction: 0.5
