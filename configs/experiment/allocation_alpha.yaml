# @package _global_
# The thesis' Figures 4.9, 4.11 and 4.12: a fixed alpha, with and without the constraint.
defaults:
  - override /model: banppa
  - override /data: allocation_sim

metric: worst_cosine
report: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: banppa,banppa_nc
      model.alpha: 1.1,2,4,6,8
      data.name: A,B,C,D,E
      seed: range(5)
