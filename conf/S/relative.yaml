# Noise in proportion to the spread of μ, by component.
defaults:
  - /schema/S/relative@_here_
