format: 1
summary: Global components, per-channel autoencoders and word embeddings of scalograms, fused for an SVM
paper: Yuan 2018
class: pipelines.methods.context_fusion.method:ContextFusion
parameters:
  baseline: {reference: none, choices: [none, subject]}
  domain: scalogram
  wavelet: {reference: morlet, choices: [morlet, morse, bump], sensitivity: [morlet, morse, bump]}
  window_seconds: {reference: 3, range: [3, 30], log: true, sensitivity: [1, 3, 5, 10, 20]}
  columns: 4
  components: {reference: 20, range: [4, 100], log: true, sensitivity: [0, 5, 20, 50, 100]}
  per_channel: true
  hidden_size: {reference: 80, choices: [20, 40, 80], sensitivity: [40, 60, 80, 100, 120]}
  feature_count: {reference: 60, choices: [10, 30, 60], sensitivity: [20, 40, 60, 80, 100]}
  corruption: {reference: 0.2, range: [0, 0.5]}
  weight_decay: 0.0001
  learning_rate: 0.01
  batch_size: 64
  pretrain_steps: 120
  embedding_size: {reference: 20, range: [5, 50], log: true, sensitivity: [5, 10, 20, 40, 80]}
  context_words: {reference: 2, sensitivity: [1, 2, 4, 8]}
  embedding_steps: 150
  temporal_weight: {reference: 0.5, range: [0.1, 1], log: true, sensitivity: [0, 0.25, 0.5, 1]}
  svm_c: {reference: 1, range: [0.01, 10], log: true, sensitivity: [0.01, 0.1, 1, 10]}
  svm_gamma: {reference: 1, range: [0.03, 3], log: true}
  max_rows: 3000
presets:
  paper:  # it gives no training lengths. It trained on 3,442 windows, half of each class
    protocol: one model, with overlapping windows split 4 to 1 at random and the classes trimmed to equal size.
    split: random-windows
    searched: [components]
    parameters: {columns: 12, max_rows: 3442, pretrain_epochs: 50, embedding_epochs: 50}
starts:  # the best on the CHB-MIT excerpts without a baseline, by `python -m benchmarks.replay starts`
  - {baseline: subject, wavelet: morlet, window_seconds: 29, components: 15, hidden_size: 80, feature_count: 30,
     corruption: 0.288, embedding_size: 43, temporal_weight: 0.108, svm_c: 0.0378, svm_gamma: 0.922}
  - {baseline: subject, wavelet: morse, window_seconds: 17, components: 20, hidden_size: 40, feature_count: 30,
     corruption: 0.1, embedding_size: 8, temporal_weight: 0.118, svm_c: 0.438, svm_gamma: 0.0942}
  - {baseline: subject, wavelet: morse, window_seconds: 23, components: 9, hidden_size: 20, feature_count: 10,
     corruption: 0.135, embedding_size: 10, temporal_weight: 0.478, svm_c: 0.131, svm_gamma: 0.572}
  - {baseline: subject, wavelet: morlet, window_seconds: 25, components: 8, hidden_size: 40, feature_count: 30,
     corruption: 0.451, embedding_size: 8, temporal_weight: 0.486, svm_c: 0.0189, svm_gamma: 0.47}
