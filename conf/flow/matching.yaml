# Flow matching, tuned for speed.
defaults:
  - /schema/flow/matching@_here_
