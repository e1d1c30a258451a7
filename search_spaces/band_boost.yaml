format: 1
summary: Seven log band powers and line length of each channel, into gradient boosting
class: pipelines.methods.band_boost:BandBoost
parameters:
  baseline: {reference: none, choices: [none, subject]}
  view: band_powers
  window_seconds: {reference: 4, range: [2, 30], log: true, sensitivity: [1, 2, 4, 10, 20]}
  trees: {reference: 100, range: [30, 200], log: true, sensitivity: [10, 30, 100, 200]}
  learning_rate: {reference: 0.1, range: [0.02, 0.3], log: true}
  leaves: {reference: 31, range: [3, 31], log: true, sensitivity: [3, 7, 15, 31]}
  leaf_rows: {reference: 20, range: [5, 200], log: true}
  feature_fraction: {reference: 1, range: [0.05, 1], log: true}
  l2: 0
  max_rows: 50000
starts:
  - {baseline: subject}
