# @package _global_
# The thesis' Figure 3.7: GP4C and GP3 against the number of inducing points.
defaults:
  - override /model: gp4c
  - override /data: cox_sim

model:
  inference: variational
  kernel: rbf
data:
  n_subjects: 100
holdout: 0.5
metric: ise
report: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model.n_inducing: 10,20,30,40,50
      data.n_intervals: 10,null
      seed: range(10)
