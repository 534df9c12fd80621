# @package _global_
# The other families' plain fits on the same held-out subjects.
defaults:
  - /study
  - override /model: variant/unweighted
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
      model.family: renewal,hawkes,frailty,poisson,self_correcting
      seed: range(1000,1002)
