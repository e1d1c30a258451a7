extends: multiview_cnn
summary: The convolutional stream of the PCA view alone
parameters:
  views: pca
