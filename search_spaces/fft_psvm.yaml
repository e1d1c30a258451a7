extends: psvm
summary: Principal components of the amplitude spectrum, into an SVM
parameters:
  view: fft
  window_seconds: {range: [3, 30], log: true, sensitivity: [3, 5, 10, 20, 30]}
