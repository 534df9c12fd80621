# @package _global_
# Purity when a third of the sequences are outliers.
defaults:
  - /study
  - override /model: variant/poisson
  - override /data: robust_sim

model:
  n_clusters: 4
data:
  n_outliers: 120
gather:
  metrics: [purity]
  pivot: data.outlier_type
hydra:
  sweeper:
    params:
      model: variant/poisson,variant/frailty,kmeans,variant/kmeans_shares,variant/kmeans_roots,variant/kmeans_gaps,variant/kmeans_volume
      data.outlier_type: 1,2,3
      seed: range(1000,1010)
