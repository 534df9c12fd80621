# @package _global_
# Table 1 of the MM-MPP paper, beside k-means: purity by clusters and days.
defaults:
  - /study
  - override /model: mmmpp
  - override /data: mmmpp_sim

model:
  n_clusters: ${data.n_clusters}
gather:
  metrics: [purity]
  pivot: data.n_days
  published: published/mmmpp_table1.csv
hydra:
  sweeper:
    params:
      model: mmmpp,kmeans,variant/kmeans_volume
      data.n_clusters: 2,3,4,5
      data.n_days: 1,20,100
      seed: range(1000,1005)
