# Four attractors, from four Gaussian cell types.
defaults:
  - /schema/dataset/quadstable@_here_
