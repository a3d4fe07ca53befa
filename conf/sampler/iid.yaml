# Independent neurons. The dynamics approach the fit's as 1/√size.
defaults:
  - /schema/sampler/iid@_here_
