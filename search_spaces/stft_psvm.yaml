extends: psvm
summary: Principal components of spectrograms, into an SVM
parameters:
  view: stft
  columns: 4
  window_seconds: {range: [3, 30], log: true, sensitivity: [3, 5, 10, 20, 30]}
