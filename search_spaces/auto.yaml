format: 1
summary: One search over the main methods, which moves its trials to those that do well
methods:  # the first is the reference
  - invariant_cnn
  - multiview_cnn
  - context_fusion
  - robust_sae
  - multiview_tsk
  - multiview_conva
  - multiview_ssda
parameters:  # each other choice would need a feature store of its own
  stft_window: blackman
  wavelet: morlet
