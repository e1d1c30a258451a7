extends: multiview_conva
summary: Multi-view ConvA with half of the training labels
parameters:
  labelled_fraction: 0.5
