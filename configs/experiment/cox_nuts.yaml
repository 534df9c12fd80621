# @package _global_
# The variational band beside that of NUTS, and that of the plain bound.
defaults:
  - /study
  - override /model: variant/nuts
  - override /data: cox_sim

data:
  name: B
gather:
  metrics: [coverage, band_width]
hydra:
  sweeper:
    params:
      data.n_intervals: null,10
      model: variant/nuts,variant/variational,variant/plain_bound
      seed: range(1000,1010)
