# S = scale · I.
defaults:
  - /schema/S/identity@_here_
