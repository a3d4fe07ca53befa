# A rank-1 network that reports the sign of whichever of two stimuli is cued.
defaults:
  - /schema/dataset/cddm@_here_
