# No cell types.
defaults:
  - /schema/clustering/none@_here_
