# Independent neurons where they keep the fit's dynamics, and matched ones otherwise.
defaults:
  - /schema/sampler/auto@_here_
