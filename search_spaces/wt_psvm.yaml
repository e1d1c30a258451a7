extends: stft_psvm
summary: Principal components of scalograms, into an SVM
paper: Yuan 2018
parameters:
  view: scalogram
