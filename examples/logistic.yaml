class: sklearn.linear_model:LogisticRegression
parameters:
  view: {reference: band_powers, choices: [band_powers, fft]}
  window_seconds: {reference: 4, range: [2, 20], log: true}
  C: {reference: 0.1, range: [0.001, 10], log: true}
  class_weight: balanced
  max_iter: 1000
