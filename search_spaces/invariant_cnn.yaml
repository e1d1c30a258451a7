format: 1
summary: One small network for every channel, pooled without their order; built for unseen subjects
paper: This project
class: pipelines.methods.invariant_cnn:InvariantCnn
parameters:
  view: narrow_rhythm
  window_seconds: {reference: 31, range: [7, 41], log: true, sensitivity: [1, 5, 11, 21, 31, 41]}
  kernel_seconds: {reference: 1, sensitivity: [1, 3]}  # a longer one could tell a file's start from its end
  filters: {reference: 32, choices: [16, 32, 64], sensitivity: [8, 16, 32, 64]}
  amplitude: {reference: true, choices: [true, false]}
  gain_noise: {reference: 0.15, range: [0, 0.6], when: {amplitude: [true]}, sensitivity: [0, 0.15, 0.3, 1]}
  feature_noise: {reference: 0.3, range: [0, 0.8], sensitivity: [0, 0.3, 0.8]}
  channel_dropout: {reference: 0.3, range: [0, 0.6], sensitivity: [0, 0.3, 0.6]}
  # Not searched: it guards against what validation on the same hospital cannot show.
  normal_share: {reference: 0.15, sensitivity: [0, 0.15, 0.3]}
  dropout: 0.1
  weight_decay: {reference: 0.0001, range: [0.000001, 0.01], log: true}
  optimizer: adam
  learning_rate: {reference: 0.008, range: [0.001, 0.02], log: true}
  batch_size: 64
  steps: 600
prediction:
  normal_share: 0  # normal EEG may be pre-ictal
starts:  # the best on the CHB-MIT excerpts, by `python -m benchmarks.replay starts`
  - {window_seconds: 39, filters: 16, amplitude: true, gain_noise: 0.2, feature_noise: 0.282, channel_dropout: 0.209,
     weight_decay: 4.28e-05, learning_rate: 0.00929}
  - {window_seconds: 34, filters: 32, amplitude: true, gain_noise: 0.168, feature_noise: 0.015,
     channel_dropout: 0.00231, weight_decay: 0.00355, learning_rate: 0.00377}
  - {window_seconds: 31, filters: 16, amplitude: true, gain_noise: 0.132, feature_noise: 0.393,
     channel_dropout: 0.348, weight_decay: 0.00534, learning_rate: 0.00583}
  - {window_seconds: 34, filters: 16, amplitude: false, gain_noise: 0.3, feature_noise: 0.0422,
     channel_dropout: 0.352, weight_decay: 0.000121, learning_rate: 0.0143}
