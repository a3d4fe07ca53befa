# A network with noise in its latents, fitted to single trials by a particle filter.
defaults:
  - /schema/lrrnn_trainer/smc@_here_
