# Two attractors, from one Gaussian population.
defaults:
  - /schema/dataset/bistable@_here_
