format: 1
summary: Convolutional autoencoders across and within channels of spectrograms, with channel competition
paper: Yuan 2019
class: pipelines.methods.multiview_autoencoder.method:MultiviewAutoencoder
parameters:
  autoencoder: conva
  views: {reference: both, sensitivity: [both, cross, intra]}
  domain: stft
  stft_window: {reference: blackman, choices: [blackman, hamming, hann], sensitivity: [blackman, hamming, hann]}
  window_seconds: {reference: 3, range: [3, 30], log: true, sensitivity: [3, 5, 10, 20, 30]}
  columns: 4
  p: {reference: 128, choices: [16, 32, 64, 128], sensitivity: [16, 32, 64, 128, 256]}
  u: {reference: 128, choices: [16, 32, 64, 128], sensitivity: [16, 32, 64, 128, 256]}
  alpha: {reference: 0.5, range: [0.2, 1], sensitivity: [0.1, 0.25, 0.5, 0.75, 1]}
  beta1: {reference: 1, range: [0.3, 3], log: true}
  beta2: {reference: 1, range: [0.1, 10], log: true, sensitivity: [0, 0.1, 1, 10]}
  labelled_fraction: {reference: 1, sensitivity: [0.1, 0.25, 0.5, 1]}
  dropout: {reference: 0.5, range: [0.1, 0.7]}
  weight_decay: {reference: 0.001, range: [0.0001, 0.1], log: true}
  optimizer: adadelta
  learning_rate: {reference: 1, range: [0.2, 2], log: true}
  batch_size: 32
  steps: 100
