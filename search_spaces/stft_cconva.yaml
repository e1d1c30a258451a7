extends: multiview_conva
summary: ConvA with intra-channel features only
parameters:
  views: intra
