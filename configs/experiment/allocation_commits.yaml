# @package _global_
# The held-out half of each author's commits.
defaults:
  - /study
  - override /model: banppa
  - override /data: null

folder: ???
data:
  _target_: experiments.studies.allocation.halved_commits
  folder: ${folder}
  random_state: ${seed}
scorer:
  _target_: experiments.studies.allocation.against_histogram
gather:
  metrics: [test_per_event, histogram_per_event, n_in_use]
hydra:
  sweeper:
    params:
      model.n_components: 14,1
      seed: range(1000,1003)
