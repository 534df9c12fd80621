# @package _global_
# Do the 90% bands cover a curve that is drawn from a Gaussian process?
defaults:
  - /study
  - override /model: gp4c
  - override /data: cox_sim

data:
  name: B
gather:
  metrics: [coverage, band_width, ise]
hydra:
  sweeper:
    params:
      data.weight_shape: null,1.0
      data.n_intervals: null,10
      model: gp4c,variant/variational
      seed: range(1000,1050)
