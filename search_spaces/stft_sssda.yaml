extends: multiview_ssda
summary: The standard SSDA, with cross-channel features only
parameters:
  views: cross
  alpha: {reference: 1, range: null, sensitivity: []}
