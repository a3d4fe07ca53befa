# Factorise the rates, then regress for N. Refines through time where that helps.
defaults:
  - /schema/lrrnn_trainer/spectral@_here_
