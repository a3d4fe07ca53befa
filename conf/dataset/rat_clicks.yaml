# @package _global_
# A public rat recording, with the settings of the paper's Section 6.3.
defaults:
  - /schema/dataset/rat_clicks@dataset
  - override /S: zero

sample_size: 5000
