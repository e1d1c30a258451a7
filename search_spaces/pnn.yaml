format: 1
summary: Principal components of the signal, into a neural network
paper: Yuan 2019
class: pipelines.methods.baselines:NetworkBaseline
parameters:
  baseline: {reference: none, choices: [none, subject]}
  view: waveform
  window_seconds: {reference: 3, range: [1, 5], sensitivity: [1, 3, 5]}
  reducer: pca
  components: {reference: 128, range: [8, 128], log: true, sensitivity: [8, 32, 128], when: {reducer: pca}}
  hidden_size: {reference: 80, choices: [20, 40, 80, 160]}
  feature_count: {reference: 60, choices: [10, 30, 60]}
  weight_decay: {reference: 0.001, range: [0.00001, 0.1], log: true}
  learning_rate: {reference: 0.01, range: [0.001, 0.1], log: true}
  batch_size: 64
  pretrain_steps: 0
  input_spread: 3  # components that were each scaled alike would drown the leading ones in noise
  steps: 2000
  max_rows: 5000
starts:
  - {baseline: subject}
