# Backpropagation through time from random weights, with the paper's settings.
defaults:
  - /schema/lrrnn_trainer/lint@_here_
