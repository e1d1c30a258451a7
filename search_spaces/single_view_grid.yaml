extends: multiview_tsk
summary: One view, a reducer and a classifier, each a choice
parameters:
  views: {reference: frequency, choices: [time, frequency, time_frequency]}
  reducer: {choices: [none, pca, lda, deep], sensitivity: [none, pca, lda, deep]}
  classifier: {reference: svm, choices: [svm, knn, naive_bayes, tree, tsk]}
  window_seconds: {range: [1, 2]}
  lambda2: {range: null, sensitivity: []}
  lambda3: {range: null, sensitivity: []}
  svm_c: {reference: 1, range: [0.01, 100], log: true, when: {classifier: svm}}
  neighbours: {reference: 15, range: [1, 100], log: true, when: {classifier: knn}}
  leaf_rows: {reference: 20, range: [5, 200], log: true, when: {classifier: tree}}
