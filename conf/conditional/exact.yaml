# Draw n from Normal(μ(x), S) directly.
defaults:
  - /schema/conditional/exact@_here_
