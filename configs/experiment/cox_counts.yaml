# @package _global_
# The thesis' Table 3.1: curves from panel counts.
defaults:
  - /study
  - override /model: gp4c
  - override /data: variant/thesis

scorer:
  _target_: experiments.studies.cox.on_test_counts
gather:
  metrics: [ise, test_log_likelihood]
  published: published/cox_counts.csv
hydra:
  sweeper:
    params:
      model: gp4c,variant/variational,variant/plain_bound,local_em,constant
      seed: range(1000,1040)
