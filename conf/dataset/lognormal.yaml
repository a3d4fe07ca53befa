# The bistable network with (m, n) exponentiated.
defaults:
  - /schema/dataset/lognormal@_here_
