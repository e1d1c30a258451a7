format: 1
summary: Deep canonical correlation analysis of the PCA and band views, into a linear SVM
paper: Liu 2019
class: pipelines.methods.dcca:Dcca
parameters:
  baseline: {reference: none, choices: [none, subject]}
  frame_seconds: 1
  window_seconds: {reference: 20, range: [2, 20], log: true, sensitivity: [2, 5, 10, 20, 30]}
  columns: 2
  hidden_size: {reference: 128, choices: [32, 64, 128]}
  outputs: {reference: 32, range: [4, 64], log: true, sensitivity: [4, 16, 32, 64]}
  learning_rate: {reference: 0.001, range: [0.0001, 0.003], log: true}
  batch_size: 400
  steps: 80
  svm_c: {reference: 1, range: [0.01, 10], log: true}
  max_rows: 3000
prediction:
  frame_seconds: 30
  window_seconds: {reference: 600, choices: [150, 300, 600], sensitivity: [60, 150, 300, 600]}
starts:
  - {baseline: subject}
