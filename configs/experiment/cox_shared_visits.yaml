# @package _global_
# The thesis' Figure 3.9: time against the share of visits that coincide.
defaults:
  - /study
  - override /model: gp4c
  - override /data: variant/thesis

data:
  n_subjects: 70
scorer:
  _target_: experiments.studies.cox.on_test_counts
gather:
  metrics: [fit_seconds, ise]
  pivot: data.rounded
hydra:
  sweeper:
    params:
      model: gp4c,local_em
      data.rounded: 0,0.25,0.5,0.75,1
      seed: range(1000,1003)
