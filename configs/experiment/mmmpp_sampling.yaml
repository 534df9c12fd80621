# @package _global_
# The effective sample size of the two samplers.
defaults:
  - /study
  - override /model: mmmpp
  - override /data: mmmpp_sim

scorer:
  _target_: experiments.studies.mmmpp.prior_samples
gather:
  metrics: [effective_samples, effective_prior_samples]
hydra:
  sweeper:
    params:
      data.n_days: 1,20,100
      seed: range(1000,1003)
