# S as given.
defaults:
  - /schema/S/matrix@_here_
