# Train a conditional flow on μ(x) + ξ, as Algorithm 1 does.
defaults:
  - /schema/conditional/flow@_here_
