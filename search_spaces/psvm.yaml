format: 1
summary: Principal components of the signal, into an SVM
paper: Yuan 2019
class: pipelines.methods.baselines:SvmBaseline
parameters:
  baseline: {reference: none, choices: [none, subject]}
  view: waveform
  window_seconds: {reference: 3, range: [1, 5], sensitivity: [1, 3, 5]}
  reducer: pca
  components: {reference: 128, range: [8, 128], log: true, sensitivity: [8, 32, 128], when: {reducer: [pca, ratios]}}
  svm_c: {reference: 1, range: [0.01, 100], log: true, sensitivity: [0.01, 0.1, 1, 10]}
  svm_gamma: {reference: 1, range: [0.03, 3], log: true}
  max_rows: 3000
starts:
  - {baseline: subject}
