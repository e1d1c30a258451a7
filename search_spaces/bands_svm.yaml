extends: pca_bands_svm
summary: The band view, into an SVM
parameters:
  view: bands
