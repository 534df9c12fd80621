# @package _global_
# How many clusters "auto" finds, and how many distinct groups they form.
defaults:
  - /study
  - override /model: variant/frailty
  - override /data: robust_sim

gather:
  metrics: [n_clusters, n_distinct]
hydra:
  sweeper:
    params:
      data: variant/continuum,variant/no_outliers,robust_sim
      seed: range(1000,1010)
