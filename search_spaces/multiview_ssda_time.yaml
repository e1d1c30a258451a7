extends: multiview_ssda
summary: Multi-view SSDA on the signal itself
parameters:
  domain: time
  stft_window: {choices: null, sensitivity: []}
  window_seconds: {range: [1, 4], sensitivity: [1, 3, 5]}
