# @package _global_
# Table 1 of the MM-MPP paper, beside k-means: purity by clusters and days.
defaults:
  - override /model: mmmpp
  - override /data: mmmpp_sim

model:
  n_clusters: ${data.n_clusters}
metric: purity
report: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: mmmpp,kmeans
      data.n_clusters: 2,3,4,5
      data.n_days: 1,20,100
      seed: range(10)
