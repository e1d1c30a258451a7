extends: multiview_conva
summary: Multi-view ConvA without channel competition
parameters:
  alpha: {reference: 1, range: null, sensitivity: []}
