extends: psvm
summary: The PCA and band views side by side, into an SVM
paper: Liu 2019
parameters:
  view: pca_and_bands
  frame_seconds: 1
  window_seconds: {reference: 20, range: [2, 20], log: true, sensitivity: [2, 5, 10, 20, 30]}
  columns: {reference: 4, choices: [1, 2, 4]}
  reducer: none
prediction:
  frame_seconds: 30
  window_seconds: {reference: 600, choices: [150, 300, 600], sensitivity: [60, 150, 300, 600]}
  columns: {reference: 20, choices: [1, 4, 20]}
