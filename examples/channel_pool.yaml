class: channel_pool.py:ChannelPool
parameters:
  view: stft
  columns: 2
  window_seconds: {reference: 4, range: [2, 20], log: true, sensitivity: [2, 4, 10, 20]}
  width: {reference: 32, choices: [8, 32, 128]}
  dropout: {reference: 0.1, range: [0, 0.5]}
  learning_rate: {reference: 0.003, range: [0.0003, 0.03], log: true}
  steps: 300
