summary: braindecode's EEGNet on the raw signal
paper: Lawhern 2018
class: eegnet.py:EEGNet
parameters:
  view: raw
  raw_rate: 64
  window_seconds: {reference: 4, range: [2, 8], log: true}
  F1: {reference: 8, choices: [4, 8]}
  kernel_length: 32
  drop_prob: {reference: 0.25, range: [0, 0.5]}
  learning_rate: {reference: 0.003, range: [0.0005, 0.02], log: true}
  batch_size: 32
  steps: 200
