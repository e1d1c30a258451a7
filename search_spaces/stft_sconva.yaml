extends: multiview_conva
summary: The standard ConvA, with cross-channel features only
parameters:
  views: cross
  alpha: {reference: 1, range: null, sensitivity: []}
