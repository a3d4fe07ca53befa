# A recording or a trained network in a file.
defaults:
  - /schema/dataset/file@_here_
