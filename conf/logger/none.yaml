# Log nothing.
defaults:
  - /schema/logger/none@_here_
