format: 1
summary: One small network for every channel, pooled without their order; built for unseen subjects
paper: This project
class: pipelines.methods.invariant_cnn:InvariantCnn
parameters:
  view: narrow_rhythm
  # Not searched: one hospital's validation cannot show its use.
  baseline: {reference: subject, sensitivity: [none, subject]}
  window_seconds: {reference: 31, range: [7, 41], log: true, sensitivity: [1, 5, 11, 21, 31, 41]}
  kernel_seconds: {reference: 1, sensitivity: [1, 3]}  # a longer one could tell a file's start from its end
  filters: {reference: 32, choices: [16, 32, 64], sensitivity: [8, 16, 32, 64]}
  amplitude: {reference: true, sensitivity: [true, false]}
  # More gain noise, or less of the next two, validates as well but carries less well to another hospital.
  gain_noise: {reference: 0.1, range: [0, 0.2], when: {amplitude: [true]}, sensitivity: [0, 0.1, 0.3, 1]}
  feature_noise: {reference: 0.5, range: [0.3, 0.8], sensitivity: [0, 0.5, 0.8]}
  channel_dropout: {reference: 0.4, range: [0.2, 0.6], sensitivity: [0, 0.4, 0.6]}
  equal_subjects: {reference: true, sensitivity: [true, false]}
  hard_share: {reference: 0.75, sensitivity: [0, 0.5, 0.75]}
  # Not searched: it guards against what validation on the same hospital cannot show.
  normal_share: {reference: 0.25, sensitivity: [0, 0.1, 0.25]}
  dropout: 0.1
  weight_decay: {reference: 0.0001, range: [0.000001, 0.01], log: true}
  optimizer: adam
  learning_rate: {reference: 0.008, range: [0.001, 0.02], log: true}
  batch_size: 64
  steps: 600
prediction:
  baseline: {reference: none, choices: [none, subject]}
  normal_share: 0  # normal EEG may be pre-ictal
  hard_share: 0  # not tried for prediction
