# One probabilistic model for rates, whose noise levels and priors are chosen by the data.
defaults:
  - /schema/lrrnn_trainer/state_space@_here_
