# One model for rates, calcium and spikes, fitted to foretell the recording.
defaults:
  - /schema/lrrnn_trainer/forecast@_here_
