extends: psdae
summary: Principal components of scalograms, into stacked denoising autoencoders
parameters:
  view: scalogram
  columns: 4
  window_seconds: {range: [3, 30], log: true, sensitivity: [3, 5, 10, 20, 30]}
  input_spread: null
  steps: 500
