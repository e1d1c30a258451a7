extends: multiview_conva
summary: Sparse denoising autoencoders across and within channels of spectrograms, with channel competition
parameters:
  autoencoder: ssda
  hidden_size: {reference: 256, choices: [64, 128, 256]}
  corruption: {reference: 0.2, range: [0, 0.5]}
  sparsity: {reference: 0.1, range: [0.01, 1], log: true}
  rho: 0.1
