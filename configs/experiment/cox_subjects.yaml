# @package _global_
# Do the bands hold when subjects are unlike, and their events come in sessions?
defaults:
  - /study
  - override /model: gp4c
  - override /data: null

data:
  _target_: experiments.studies.people.people
  n_intervals: null
  random_state: ${seed}
gather:
  metrics: [coverage, band_width]
hydra:
  sweeper:
    params:
      data.n_intervals: null,10
      model.evidence: subjects,events
      seed: range(1000,1040)
