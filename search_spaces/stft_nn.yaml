extends: pnn
summary: Spectrograms, into a neural network
parameters:
  view: stft
  columns: 4
  reducer: none
  window_seconds: {range: [3, 30], log: true, sensitivity: [3, 5, 10, 20, 30]}
  input_spread: null
  steps: 500
