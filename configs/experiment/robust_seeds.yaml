# @package _global_
# Whether seeds agree on real logs, and whether `stability` tells where they do not.
defaults:
  - /study
  - override /model: robust
  - override /data: variant/log

folder: ???
model:
  n_clusters: 4
scorer:
  _target_: experiments.studies.robust.agreement
gather:
  metrics: [ari_between_seeds, share_differing, stability_differing, stability_agreeing]
hydra:
  sweeper:
    params:
      data.name: bikes,commits,flights
      seed: range(1000,1005)
