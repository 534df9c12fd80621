# @package _global_
# The MM-MPP paper's baselines, at a tenth of its rows.
defaults:
  - /study
  - override /model: mmmpp
  - override /data: mmmpp_sim

model:
  n_clusters: ${data.n_clusters}
data:
  n_per_cluster: 50
gather:
  metrics: [purity]
  pivot: model
hydra:
  sweeper:
    params:
      data.n_days: 1,20
      data.n_clusters: 2,5
      model: mmmpp,kmeans,variant/kmeans_volume,frechet,dirichlet_hawkes
      seed: range(1000,1003)
