# Flow matching with the paper's settings.
defaults:
  - /schema/flow/paper@_here_
