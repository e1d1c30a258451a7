format: 1
summary: A CNN for each of the time, frequency and wavelet-packet views, and a multi-view TSK fuzzy system
paper: Tian 2019
class: pipelines.methods.multiview_tsk.method:MultiviewTsk
parameters:
  baseline: {reference: none, choices: [none, subject]}
  views: {reference: all, sensitivity: [all, time, frequency, time_frequency]}
  reducer: deep
  classifier: {reference: tsk, sensitivity: [tsk, svm, knn, naive_bayes, tree]}
  oversampling: {reference: sliding, sensitivity: [sliding, smote, none]}
  copies: 2
  networks: compact
  window_seconds: {reference: 1, range: [1, 10], sensitivity: [1, 2, 4, 6, 10]}
  feature_size: {reference: 100, choices: [10, 30, 100], sensitivity: [10, 30, 50, 100], when: {reducer: [deep, pca]}}
  filters: {reference: 16, choices: [8, 16, 32], sensitivity: [4, 8, 16, 32], when: {reducer: deep, networks: compact}}
  dense_width: {reference: 128, choices: [32, 64, 128], when: {reducer: deep, networks: compact}}
  weight_decay: {reference: 0, choices: [0, 0.001, 0.01], when: {reducer: deep}}
  optimizer: adam
  learning_rate: {reference: 0.001, range: [0.0001, 0.01], log: true, when: {reducer: deep}}
  batch_size: 100
  steps: 100
  rules: {reference: 3, range: [2, 6], sensitivity: [2, 3, 4, 5, 6], when: {classifier: tsk}}
  lambda1: {reference: 1, range: [0.015625, 64], log: true, sensitivity: [0.015625, 1, 64], when: {classifier: tsk}}
  lambda2:
    {reference: 1, range: [0.015625, 64], log: true, sensitivity: [0.015625, 1, 64], when: {classifier: tsk, views: all}}
  lambda3:
    {reference: 1, range: [0.015625, 64], log: true, sensitivity: [0.015625, 1, 64], when: {classifier: tsk, views: all}}
  relative_errors: true
  max_rows: 3000
presets:
  paper:
    protocol: one model per subject, with five-fold cross-validation over overlapping windows.
    split: within-subject-windows
    nested: true
    searched: [rules, lambda1, lambda2, lambda3]
    parameters:
      {networks: published, optimizer: sgd, steps: 3000, steps_by_view: true, copies: 4, max_rows: 200000,
       table_megabytes: 4000}
starts:  # the best on the CHB-MIT excerpts without a baseline, by `python -m benchmarks.replay starts`
  - {baseline: subject, window_seconds: 7, feature_size: 30, filters: 8, dense_width: 32, weight_decay: 0.001,
     learning_rate: 0.000869, rules: 5, lambda1: 20.1, lambda2: 2.09, lambda3: 0.05}
  - {baseline: subject, window_seconds: 10, feature_size: 10, filters: 16, dense_width: 32, weight_decay: 0.01,
     learning_rate: 0.00056, rules: 6, lambda1: 1.61, lambda2: 0.0774, lambda3: 0.016}
  - {baseline: subject, window_seconds: 8, feature_size: 30, filters: 16, dense_width: 32, weight_decay: 0.0,
     learning_rate: 0.00126, rules: 3, lambda1: 8.47, lambda2: 1.91, lambda3: 0.016}
  - {baseline: subject, window_seconds: 10, feature_size: 30, filters: 32, dense_width: 32, weight_decay: 0.01,
     learning_rate: 0.00101, rules: 6, lambda1: 15.7, lambda2: 0.565, lambda3: 0.016}
