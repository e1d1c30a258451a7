format: 1
extends: multiview_cnn
parameters:
  depth: {reference: 2, range: [1, 2]}
  filters: 8
  stream_width: 16
  shared_width: 32
  window_seconds: {reference: 4, range: [2, 6], sensitivity: [2, 4]}
  optimizer: adam
  steps: 30
