# @package _global_
# Which conclusions hold whatever the free covariance is? S = 0, then multiples of I.
defaults:
  - override /S: identity

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      S.scale: 0,0.25,1,4
