# @package _global_
# The clustering paper's Tables 2 and 3: its IPTV design on the bikes, its Last.fm on the commits.
defaults:
  - /study
  - override /model: variant/poisson
  - override /data: null

folder: ???
shifts: ${shifts_in.${data.name}}
shifts_in: {bikes: 0, commits: 24}
model:
  n_clusters: 3
data:
  _target_: experiments.studies.robust.sampled_days
  folder: ${folder}
  name: bikes
  random_state: ${seed}
scorer:
  _target_: experiments.studies.robust.paper_criteria
gather:
  metrics: [default_over_plain, paper_over_plain, paper_over_random_start, random_start_over_plain, l1_default, l1_paper, l1_random_start, l1_plain]
  pivot: model.n_clusters
hydra:
  sweeper:
    params:
      data.name: bikes,commits
      model.n_clusters: range(3,9)
      seed: range(1000,1005)
