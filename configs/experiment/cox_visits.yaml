# @package _global_
# The thesis' Figure 3.10: the likelihood against the number of visits.
defaults:
  - /study
  - override /model: gp4c
  - override /data: variant/thesis

scorer:
  _target_: experiments.studies.cox.on_test_counts
gather:
  metrics: [log_likelihood, ise]
  pivot: data.n_intervals
hydra:
  sweeper:
    params:
      model: gp4c,local_em
      data.n_intervals: 5,10,20,40,80
      seed: range(1000,1005)
