# @package _global_
# Do two random halves of a real log agree within their bands?
defaults:
  - /study
  - override /model: gp3
  - override /data: variant/log

folder: ???
holdout: 0.5
scorer:
  _target_: experiments.studies.cox.agreement
gather:
  metrics: [agreement]
  pivot: data.period
hydra:
  sweeper:
    params:
      data.name: commits,bikes
      data.period: 1d,1w
      seed: range(1000,1010)
