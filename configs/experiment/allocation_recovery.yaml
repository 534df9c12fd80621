# @package _global_
# How many of the true curves BaNPPA finds, and how closely.
defaults:
  - /study
  - override /model: banppa
  - override /data: allocation_sim

gather:
  metrics: [n_in_use, n_notable, worst_cosine, share_error]
hydra:
  sweeper:
    params:
      data.n_intervals: null,10
      data.name: A,B,C,D,E
      seed: range(1000,1005)
