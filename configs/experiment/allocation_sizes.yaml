# @package _global_
# The thesis' Figures 4.6 to 4.8 and 4.10: BaNPPA and LPPA by the number of components.
defaults:
  - /study
  - override /model: banppa
  - override /data: allocation_sim

scorer:
  _target_: experiments.studies.allocation.second_draw
gather:
  metrics: [test_per_event, bound, alpha, n_in_use, fit_seconds]
  pivot: model.n_components
hydra:
  sweeper:
    params:
      data.name: A,B
      model: banppa,banppa_nc,lppa
      model.n_components: 2,4,6,8,14
      seed: range(1000,1003)
