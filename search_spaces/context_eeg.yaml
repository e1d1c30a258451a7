extends: wt_ctx_eeg
summary: Sparse autoencoder features and word embeddings of the signal itself, into an SVM
parameters:
  domain: time
  wavelet: {choices: null, sensitivity: []}
  window_seconds: {range: [1, 3], sensitivity: [1, 3, 5]}
