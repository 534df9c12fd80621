# @package _global_
# GP3 on synthetic A: a square wave, from exact times.
defaults:
  - override /model: gp3
  - override /data: cox_sim

data:
  n_intervals: null
metric: ise
