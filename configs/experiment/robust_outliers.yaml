# @package _global_
# How well the clustering paper's outliers are flagged, by working model.
defaults:
  - /study
  - override /model: variant/poisson
  - override /data: robust_sim

model:
  n_clusters: 4
gather:
  metrics: [purity, outliers_flagged, inliers_flagged]
  pivot: model
hydra:
  sweeper:
    params:
      model: variant/poisson,variant/frailty,variant/hawkes
      data.outlier_type: 1,2,3
      data.n_periods: 1,2,4
      seed: range(1000,1003)
