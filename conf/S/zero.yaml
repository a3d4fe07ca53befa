# S = 0, so that n = μ(x).
defaults:
  - /schema/S/zero@_here_
