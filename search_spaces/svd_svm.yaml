extends: cross_power_svm
summary: The largest singular values of the cross-power matrix, into an SVM
parameters:
  singular_values: {reference: 10, range: [1, 18], sensitivity: [1, 3, 10]}
