extends: psvm
summary: Selected ratios of relative spectral powers, into an SVM, after Bandarabadi
paper: Liu 2019
parameters:
  view: relative_powers
  window_seconds: {reference: 5, range: [2, 30], log: true, sensitivity: [2, 5, 10, 30]}
  reducer: ratios
  components: {reference: 10, range: [3, 100], log: true, sensitivity: [3, 10, 30, 100]}
prediction:
  window_seconds: {reference: 60, choices: [30, 60, 150], sensitivity: [5, 30, 60, 150]}
