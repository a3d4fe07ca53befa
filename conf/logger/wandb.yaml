# Weights & Biases. Offline it needs no account, and `wandb sync` can upload the run later.
defaults:
  - /schema/logger/wandb@_here_
