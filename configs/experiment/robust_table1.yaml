# @package _global_
# The clustering paper's Table 1.
defaults:
  - /study
  - override /model: variant/poisson
  - override /data: robust_sim

shifts: 0
model:
  n_clusters: 4
data:
  shifted: ${shifts}
gather:
  metrics: [purity]
  pivot: model
  published: published/robust_table1.csv
hydra:
  sweeper:
    params:
      model: variant/poisson,variant/frailty,variant/paper,variant/kmeans_shares,variant/kmeans_roots
      shifts: 0,24
      data.outlier_type: 1,2,3
      data.n_periods: 1,2,4
      model.n_clusters: 4,5,6
      seed: range(1000,1003)
