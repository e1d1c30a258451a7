extends: multiview_cnn
summary: The convolutional stream of the band view alone
parameters:
  views: bands
