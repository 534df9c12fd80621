# @package _global_
# The thesis' Figures 4.9, 4.11 and 4.12: a fixed alpha, with and without the constraint.
defaults:
  - /study
  - override /model: banppa
  - override /data: allocation_sim

scorer:
  _target_: experiments.studies.allocation.second_draw
gather:
  metrics: [test_per_event, worst_cosine]
  pivot: model.alpha
hydra:
  sweeper:
    params:
      data.name: A,B,C,D,E
      model: banppa,banppa_nc
      model.alpha: 1.1,2,4,6,8
      seed: range(1000,1002)
