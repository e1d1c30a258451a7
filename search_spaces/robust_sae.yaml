format: 1
summary: Stacked autoencoders under the correntropy loss on cross-power matrices, fine-tuned with a softmax
paper: Qi 2014
class: pipelines.methods.robust_sae.method:RobustSae
parameters:
  baseline: {reference: none, choices: [none, subject]}
  window_seconds: {reference: 5, range: [2, 30], log: true, sensitivity: [1, 3, 5, 10, 20]}
  band: {reference: fisher, sensitivity: [fisher, theta, alpha, beta]}
  compression: log
  reconstruction: correntropy
  sigma: {reference: 0.05, range: [0.01, 0.5], log: true, sensitivity: [0.01, 0.02, 0.05, 0.1, 0.2]}
  hidden_size: {reference: 50, range: [10, 100], log: true, sensitivity: [10, 25, 50, 100]}
  feature_count: {reference: 10, range: [3, 20], sensitivity: [3, 5, 10, 15, 20]}
  weight_decay: {reference: 0.003, range: [0.0001, 0.1], log: true, sensitivity: [0.0003, 0.003, 0.03]}
  beta: {reference: 3, range: [0.1, 10], log: true, sensitivity: [0, 1, 3, 10]}
  rho: {reference: 0.1, range: [0.02, 0.5], log: true, sensitivity: [0.02, 0.05, 0.1, 0.3]}
  fine_tune: true
  learning_rate: {reference: 0.01, range: [0.001, 0.03], log: true}
  batch_size: 128
  pretrain_steps: 300
  steps: 300
  max_rows: 20000
presets:
  paper:  # it gives no optimiser and no training lengths. It trained on 750 windows of each class
    protocol: one model per subject, with overlapping seizure windows split at random.
    split: within-subject-windows
    parameters: {compression: none, background_step_seconds: 5, class_rows: 750, pretrain_epochs: 200, epochs: 200}
starts:  # the best on the CHB-MIT excerpts without a baseline, by `python -m benchmarks.replay starts`
  - {baseline: subject, window_seconds: 12, sigma: 0.0655, hidden_size: 44, feature_count: 4, weight_decay: 0.000271,
     beta: 0.569, rho: 0.0401, learning_rate: 0.00116}
  - {baseline: subject, window_seconds: 14, sigma: 0.0295, hidden_size: 37, feature_count: 19, weight_decay: 0.000114,
     beta: 1.23, rho: 0.0396, learning_rate: 0.00101}
  - {baseline: subject, window_seconds: 4, sigma: 0.0166, hidden_size: 12, feature_count: 14, weight_decay: 0.0374,
     beta: 1.38, rho: 0.0449, learning_rate: 0.00324}
  - {baseline: subject, window_seconds: 14, sigma: 0.0365, hidden_size: 15, feature_count: 9, weight_decay: 0.00508,
     beta: 3.37, rho: 0.0904, learning_rate: 0.00154}
