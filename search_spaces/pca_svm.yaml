extends: pca_bands_svm
summary: The PCA view, into an SVM
parameters:
  view: pca
