# @package _global_
# Whose piece is whose: pieces of five subjects' lives, against their owners.
defaults:
  - /study
  - override /model: variant/renewal
  - override /data: null

folder: ???
model:
  n_clusters: 5
data:
  _target_: experiments.studies.pieces.owned_pieces
  folder: ${folder}
  name: bikes
  random_state: ${seed}
gather:
  metrics: [ari]
  pivot: data.name
hydra:
  sweeper:
    params:
      data.name: bikes,commits
      model: variant/renewal,variant/frailty,kmeans,variant/kmeans_shares,variant/kmeans_roots,variant/kmeans_gaps,variant/kmeans_volume
      seed: range(1000,1010)
