# @package _global_
# The number of clusters that BIC chooses, where there are three.
defaults:
  - /study
  - override /model: mmmpp
  - override /data: mmmpp_sim

model:
  n_clusters: auto
gather:
  metrics: [n_clusters]
hydra:
  sweeper:
    params:
      seed: range(1000,1010)
