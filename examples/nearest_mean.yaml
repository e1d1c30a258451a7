class: nearest_mean.py:NearestMean
parameters:
  window_seconds: {reference: 4, range: [2, 20]}
  sharpness: 2
