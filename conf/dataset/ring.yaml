# An approximate ring attractor, from one Gaussian population.
defaults:
  - /schema/dataset/ring@_here_
