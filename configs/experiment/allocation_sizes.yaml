# @package _global_
# The thesis' Figures 4.6 to 4.8 and 4.10: bound, alpha, time and curves by number.
defaults:
  - override /model: banppa
  - override /data: allocation_sim

metric: worst_cosine
report: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: banppa,banppa_nc,lppa
      model.n_components: 2,4,6,8,14
      data.name: A,B
      seed: range(5)
