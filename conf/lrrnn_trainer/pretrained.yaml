# Use the network in the file. Where the file has no N, it is regressed from the latents.
defaults:
  - /schema/lrrnn_trainer/pretrained@_here_
