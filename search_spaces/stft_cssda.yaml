extends: multiview_ssda
summary: SSDA with intra-channel features only
parameters:
  views: intra
