# @package _global_
# The paper's three ridge coefficients, beside the automatic choice.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      ridge.c: 1e-2,1e-4,1e-6,auto
