# Two attractors, from one Gaussian population. Some draws tip into a slow cycle instead.
defaults:
  - /schema/dataset/bistable@_here_
