# @package _global_
# The thesis' Table 3.1: curves from exact times.
defaults:
  - /study
  - override /model: gp3
  - override /data: variant/thesis

data:
  n_intervals: null
scorer:
  _target_: experiments.studies.cox.on_test_counts
gather:
  metrics: [ise, test_log_likelihood]
  published: published/cox_events.csv
hydra:
  sweeper:
    params:
      model: gp3,variant/variational,kernel_smoother,local_likelihood
      seed: range(1000,1040)
