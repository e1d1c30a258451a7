format: 1
summary: Convolutional autoencoders across and within channels of spectrograms, with channel competition
paper: Yuan 2019
class: pipelines.methods.multiview_autoencoder.method:MultiviewAutoencoder
parameters:
  baseline: {reference: none, choices: [none, subject]}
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
presets:
  paper:  # it gives no batch size and no training length
    protocol: five-fold cross-validation by subject.
    split: subject
    nested: true
    parameters: {columns: 12, step_seconds: 2, anneal: false, batch_size: 128, epochs: 30}
starts:  # the best on the CHB-MIT excerpts without a baseline, by `python -m benchmarks.replay starts`
  - {baseline: subject, stft_window: hann, window_seconds: 28, p: 128, u: 16, alpha: 0.805, beta1: 0.373, beta2: 1.01,
     dropout: 0.524, weight_decay: 0.0305, learning_rate: 0.487}
  - {baseline: subject, stft_window: hann, window_seconds: 26, p: 16, u: 128, alpha: 0.752, beta1: 0.411, beta2: 5.01,
     dropout: 0.559, weight_decay: 0.00144, learning_rate: 0.565}
  - {baseline: subject, stft_window: hamming, window_seconds: 19, p: 128, u: 64, alpha: 0.711, beta1: 0.52,
     beta2: 0.126, dropout: 0.424, weight_decay: 0.0304, learning_rate: 0.257}
  - {baseline: subject, stft_window: hann, window_seconds: 21, p: 64, u: 64, alpha: 0.548, beta1: 0.425, beta2: 0.223,
     dropout: 0.201, weight_decay: 0.000728, learning_rate: 0.215}
