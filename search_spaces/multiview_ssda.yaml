extends: multiview_conva
summary: Sparse denoising autoencoders across and within channels of spectrograms, with channel competition
parameters:
  autoencoder: ssda
  hidden_size: {reference: 256, choices: [64, 128, 256]}
  corruption: {reference: 0.2, range: [0, 0.5]}
  sparsity: {reference: 0.1, range: [0.01, 1], log: true}
  rho: 0.1
starts:  # the best on the CHB-MIT excerpts without a baseline, by `python -m benchmarks.replay starts`
  - {baseline: subject, stft_window: hann, window_seconds: 19, p: 128, u: 16, alpha: 0.646, beta1: 1.38, beta2: 4.44,
     dropout: 0.377, weight_decay: 0.00023, learning_rate: 0.208, hidden_size: 256, corruption: 0.383, sparsity: 0.029}
  - {baseline: subject, stft_window: hamming, window_seconds: 15, p: 16, u: 32, alpha: 0.625, beta1: 0.861,
     beta2: 0.167, dropout: 0.237, weight_decay: 0.0165, learning_rate: 0.256, hidden_size: 256, corruption: 0.14,
     sparsity: 0.715}
  - {baseline: subject, stft_window: hann, window_seconds: 27, p: 64, u: 32, alpha: 0.257, beta1: 1.63, beta2: 0.181,
     dropout: 0.192, weight_decay: 0.00557, learning_rate: 0.313, hidden_size: 256, corruption: 0.164, sparsity: 0.531}
  - {baseline: subject, stft_window: hann, window_seconds: 24, p: 128, u: 16, alpha: 0.988, beta1: 0.817, beta2: 0.359,
     dropout: 0.494, weight_decay: 0.000311, learning_rate: 1.36, hidden_size: 256, corruption: 0.42, sparsity: 0.022}
