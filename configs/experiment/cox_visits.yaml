# @package _global_
# After the thesis' Figures 3.9 and 3.10: time and likelihood against the number of visits.
defaults:
  - override /model: gp4c
  - override /data: cox_sim

data:
  n_subjects: 70
metric: ise
report: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: gp4c,local_em
      data.n_intervals: 5,10,20,40,80
      seed: range(5)
