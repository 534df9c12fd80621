# @package _global_
# Whether the commits' clusters are free of volume, and added bots stand out.
defaults:
  - /study
  - override /model: variant/frailty
  - override /data: variant/log

folder: ???
model:
  n_clusters: 4
scorer:
  _target_: experiments.studies.robust.volume_and_bots
gather:
  metrics: [volume_explained, score_volume_correlation, share_flagged, auc_own_time, auc_shared_time]
hydra:
  sweeper:
    params:
      seed: range(1000,1005)
