extends: multiview_ssda
summary: Multi-view SSDA with half of the training labels
parameters:
  labelled_fraction: 0.5
