# `pretrained` for a trained network, `distill` for spike counts, `spectral` for rates.
defaults:
  - /schema/lrrnn_trainer/auto@_here_
