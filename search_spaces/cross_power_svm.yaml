format: 1
summary: The cross-power matrix, into an SVM
paper: Qi 2014
class: pipelines.methods.robust_sae.baselines:CrossPowerSvm
parameters:
  baseline: {reference: none, choices: [none, subject]}
  window_seconds: {reference: 5, range: [2, 30], log: true, sensitivity: [1, 3, 5, 10, 20]}
  band: {reference: fisher, sensitivity: [fisher, theta, alpha, beta]}
  compression: log
  singular_values: 0
  svm_c: {reference: 1, range: [0.01, 100], log: true, sensitivity: [0.01, 0.1, 1, 10]}
  svm_gamma: {reference: 1, range: [0.03, 3], log: true}
  max_rows: 3000
starts:
  - {baseline: subject}
