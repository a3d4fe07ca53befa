# `state_space` for rates, `distill` for spike counts, `pretrained` for a trained network.
defaults:
  - /schema/lrrnn_trainer/auto@_here_
