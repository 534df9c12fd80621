# @package _global_
# A simulated trial: two arms, their rate ratio and a test.
defaults:
  - override /model: gp4cw
  - override /data: cox_sim

data:
  name: B
  n_subjects: 120
  weight_shape: 2.0
  ratio: 0.6
metric: ise
