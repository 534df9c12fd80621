# @package _global_
# The bound's least rise in an iteration, with a fixed order of components.
defaults:
  - /study
  - override /model: banppa
  - override /data: allocation_sim

model:
  reorder: false
scorer:
  _target_: experiments.studies.allocation.least_rise
gather:
  metrics: [n_iter, least_rise]
hydra:
  sweeper:
    params:
      data.n_intervals: null,10
      model: banppa,banppa_nc,lppa
      seed: range(1000,1001)
