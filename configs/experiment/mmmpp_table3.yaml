# @package _global_
# Table 3 of the MM-MPP paper: consistency on the bikes by rider, and flights by airport.
defaults:
  - /study
  - override /model: mmmpp
  - override /data: variant/log

folder: ???
model:
  n_clusters: 4
data:
  marked: true
scorer:
  _target_: experiments.studies.mmmpp.consistency
  n_trials: 5
gather:
  metrics: [consistency, adjusted_consistency, volume_explained]
hydra:
  sweeper:
    params:
      data.name: bikes,flights
      model: mmmpp,variant/row_scale,kmeans,variant/kmeans_roots,frechet,dirichlet_hawkes
      seed: range(1000,1002)
