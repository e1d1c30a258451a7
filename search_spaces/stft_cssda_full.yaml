extends: stft_cssda
summary: SSDA with intra-channel features only, and no channel competition
parameters:
  alpha: {reference: 1, range: null, sensitivity: []}
