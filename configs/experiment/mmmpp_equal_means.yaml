# @package _global_
# Two clusters that differ in covariance alone.
defaults:
  - /study
  - override /model: mmmpp
  - override /data: equal_means

model:
  n_clusters: 2
gather:
  metrics: [purity]
hydra:
  sweeper:
    params:
      model: mmmpp,kmeans,variant/kmeans_shares,variant/kmeans_roots,variant/kmeans_gaps,variant/kmeans_volume
      seed: range(1000,1005)
