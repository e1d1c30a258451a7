format: 1
summary: Global components, per-channel autoencoders and word embeddings of scalograms, fused for an SVM
paper: Yuan 2018
class: pipelines.methods.context_fusion.method:ContextFusion
parameters:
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
