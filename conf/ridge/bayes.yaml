# The posterior mean of N under n ~ Normal(μ₀, Q₀) and latent noise of covariance Q.
defaults:
  - /schema/ridge/bayes@_here_
