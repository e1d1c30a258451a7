extends: multiview_cnn
summary: The multi-view CNN with two convolutional layers, as used on scalp EEG
parameters:
  depth: 2
