extends: pnn
summary: Principal components of scalograms, into a neural network
paper: Yuan 2018
parameters:
  view: scalogram
  columns: 4
  window_seconds: {range: [3, 30], log: true, sensitivity: [3, 5, 10, 20, 30]}
  input_spread: null
  steps: 500
