# @package _global_
# The thesis' Figure 3.7: GP4C and GP3 against the number of inducing points.
defaults:
  - /study
  - override /model: variant/variational
  - override /data: variant/thesis

scorer:
  _target_: experiments.studies.cox.on_test_counts
gather:
  metrics: [ise, test_log_likelihood, fit_seconds]
  pivot: model.n_inducing
hydra:
  sweeper:
    params:
      data.n_intervals: 10,null
      model.n_inducing: 10,20,30,40,50
      seed: range(1000,1005)
