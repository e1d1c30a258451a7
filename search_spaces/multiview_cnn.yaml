format: 1
summary: Convolutional streams over a PCA view and a band view, joined by shared layers
paper: Liu 2019
class: pipelines.methods.multiview_cnn:MultiviewCnn
parameters:
  baseline: {reference: none, choices: [none, subject]}
  views: {reference: both, sensitivity: [both, pca, bands]}
  frame_seconds: 1
  window_seconds: {reference: 20, range: [2, 30], log: true, sensitivity: [2, 5, 10, 20, 30]}
  depth: {reference: 5, range: [1, 5], sensitivity: [1, 2, 3, 5]}
  filters: {reference: 64, choices: [8, 16, 32, 64], sensitivity: [8, 16, 32, 64, 128]}
  stream_width: {reference: 64, choices: [16, 32, 64], sensitivity: [16, 32, 64]}
  shared_width: {reference: 512, choices: [32, 128, 512]}
  dropout:  # it lies between the convolutions, so one layer has none
    {reference: 0.2, range: [0, 0.7], sensitivity: [0, 0.2, 0.5, 0.7],
     when: {depth: [2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16]}}
  l2: {reference: 0.001, range: [0.00001, 0.1], log: true, sensitivity: [0, 0.001, 0.01, 0.1]}
  optimizer: {reference: sgd, choices: [sgd, momentum, adam]}
  learning_rate: {reference: 0.01, range: [0.0003, 0.1], log: true}
  batch_size: {reference: 128, choices: [32, 64, 128]}
  steps: 200
prediction:
  frame_seconds: 30
  window_seconds: {reference: 600, choices: [150, 300, 600], sensitivity: [60, 150, 300, 600]}
presets:
  paper:  # the authors' setting for Dog_1
    protocol: prediction with one model a subject, tested on the contest's later recordings.
    task: prediction
    split: within-subject
    parameters: {epochs: 1700}
starts:  # they did well on the CHB-MIT and Siena excerpts
  - {baseline: subject, window_seconds: 30, depth: 1, filters: 32, stream_width: 16, shared_width: 32, l2: 0.03,
     optimizer: sgd, learning_rate: 0.04, batch_size: 128}
  - {baseline: subject, window_seconds: 30, depth: 2, filters: 32, stream_width: 16, shared_width: 32, dropout: 0.69,
     l2: 0.02, optimizer: momentum, learning_rate: 0.01, batch_size: 64}
  - {baseline: subject, window_seconds: 24, depth: 2, filters: 32, stream_width: 16, shared_width: 32, dropout: 0.5,
     l2: 0.03, optimizer: sgd, learning_rate: 0.04, batch_size: 128}
  - {baseline: subject, window_seconds: 10, depth: 1, filters: 32, stream_width: 16, shared_width: 128, l2: 0.05,
     optimizer: momentum, learning_rate: 0.01, batch_size: 64}
