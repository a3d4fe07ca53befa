# A limit cycle, from one Gaussian population.
defaults:
  - /schema/dataset/limit_cycle@_here_
