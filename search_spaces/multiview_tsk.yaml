format: 1
summary: A CNN for each of the time, frequency and wavelet-packet views, and a multi-view TSK fuzzy system
paper: Tian 2019
class: pipelines.methods.multiview_tsk.method:MultiviewTsk
parameters:
  views: {reference: all, sensitivity: [all, time, frequency, time_frequency]}
  reducer: deep
  classifier: {reference: tsk, sensitivity: [tsk, svm, knn, naive_bayes, tree]}
  oversampling: {reference: sliding, sensitivity: [sliding, smote, none]}
  networks: compact
  window_seconds: {reference: 1, range: [1, 10], sensitivity: [1, 2, 4, 6, 10]}
  feature_size: {reference: 100, choices: [10, 30, 100], sensitivity: [10, 30, 50, 100], when: {reducer: [deep, pca]}}
  filters: {reference: 16, choices: [8, 16, 32], sensitivity: [4, 8, 16, 32], when: {reducer: deep}}
  dense_width: {reference: 128, choices: [32, 64, 128], when: {reducer: deep}}
  weight_decay: {reference: 0, choices: [0, 0.001, 0.01], when: {reducer: deep}}
  optimizer: adam
  learning_rate: {reference: 0.001, range: [0.0001, 0.01], log: true, when: {reducer: deep}}
  batch_size: 100
  steps: 100
  rules: {reference: 3, range: [2, 6], sensitivity: [2, 3, 4, 5, 6], when: {classifier: tsk}}
  lambda1: {reference: 1, range: [0.015625, 64], log: true, sensitivity: [0.015625, 1, 64], when: {classifier: tsk}}
  lambda2: {reference: 1, range: [0.015625, 64], log: true, sensitivity: [0.015625, 1, 64], when: {classifier: tsk}}
  lambda3: {reference: 1, range: [0.015625, 64], log: true, sensitivity: [0.015625, 1, 64], when: {classifier: tsk}}
  max_rows: 3000
