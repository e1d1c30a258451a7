extends: multiview_ssda
summary: Multi-view SSDA without channel competition
parameters:
  alpha: {reference: 1, range: null, sensitivity: []}
