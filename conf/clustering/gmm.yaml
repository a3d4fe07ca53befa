# Full-covariance Gaussian mixtures.
defaults:
  - /schema/clustering/gmm@_here_
