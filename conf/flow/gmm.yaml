# A Gaussian mixture in place of the flow, with its size chosen by BIC.
defaults:
  - /schema/flow/gmm@_here_
