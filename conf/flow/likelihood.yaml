# A flow trained by maximum likelihood through its ODE (Chen et al. 2018).
defaults:
  - /schema/flow/likelihood@_here_
