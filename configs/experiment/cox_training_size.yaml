# @package _global_
# The thesis' Figure 3.8: GP4C and LocalEM against the number of training subjects.
defaults:
  - override /model: gp4c
  - override /data: cox_sim

metric: ise
report: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: gp4c,local_em
      data.n_subjects: 10,20,30,40,50
      seed: range(10)
