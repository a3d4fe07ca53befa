# @package _global_
# The size of the ridge draws, at the paper's c.
ridge:
  c: 1e-4

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      K: 100,500,1000,5000
