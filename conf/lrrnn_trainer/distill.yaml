# Train a teacher on the spikes, then fit N and d to its velocities with its M fixed.
defaults:
  - /schema/lrrnn_trainer/distill@_here_
