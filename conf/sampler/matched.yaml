# Independent neurons, with the least change to n that gives them the fit's dynamics.
defaults:
  - /schema/sampler/matched@_here_
