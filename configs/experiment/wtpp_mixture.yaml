# @package _global_
# Four classes, with a silence and a burst in every day of every sequence.
defaults:
  - /study
  - override /model: wtpp
  - override /data: wtpp_sim

model:
  n_clusters: 4
data:
  classes: [0, 1, 2, 3]
  n_sequences: 60
gather:
  metrics: [purity]
  pivot: model
hydra:
  sweeper:
    params:
      data.n_periods: 1,2,4
      model: wtpp,variant/unweighted,variant/frailty,variant/poisson,variant/kmeans_roots
      seed: range(1000,1005)
