# @package _global_
# One fly's compass, whose wiring is known from another fly's connectome.
defaults:
  - /schema/dataset/fly_compass@dataset
