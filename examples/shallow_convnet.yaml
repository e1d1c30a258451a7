summary: braindecode's ShallowFBCSPNet on the raw signal
paper: Schirrmeister 2017
class: braindecode.models:ShallowFBCSPNet
parameters:
  view: raw
  raw_rate: 64
  window_seconds: {reference: 4, range: [2, 8], log: true}
  n_filters_time: {reference: 20, choices: [10, 20, 40]}
  n_filters_spat: {reference: 20, choices: [10, 20, 40]}
  filter_time_length: 13
  pool_time_length: 32
  pool_time_stride: 8
  final_conv_length: auto
  drop_prob: {reference: 0.5, range: [0, 0.7]}
  learning_rate: {reference: 0.001, range: [0.0002, 0.01], log: true}
  batch_size: 32
  steps: 200
