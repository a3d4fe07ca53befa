# Ridge regression, with the prior chosen from the data or set as in the paper.
defaults:
  - /schema/ridge/map@_here_
