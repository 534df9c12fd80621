# @package _global_
# The thesis' Figure 3.8: GP4C and LocalEM against the number of training subjects.
defaults:
  - /study
  - override /model: gp4c
  - override /data: variant/thesis

scorer:
  _target_: experiments.studies.cox.on_test_counts
gather:
  metrics: [ise, test_log_likelihood, fit_seconds]
  pivot: data.n_subjects
hydra:
  sweeper:
    params:
      model: gp4c,variant/variational,local_em
      data.n_subjects: 10,20,30,40,50
      seed: range(1000,1005)
