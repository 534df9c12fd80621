# @package _global_
# The neural family on held-out subjects of real logs.
defaults:
  - /study
  - override /model: neural
  - override /data: variant/log

folder: ???
holdout: 0.3
data:
  period: 1w
scorer:
  _target_: experiments.studies.neural.held_out_distance
gather:
  metrics: [heldout_log_likelihood_per_event, heldout_ks]
hydra:
  sweeper:
    params:
      data.name: commits,bikes
      seed: range(1000,1002)
