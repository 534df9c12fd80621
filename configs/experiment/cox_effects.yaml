# @package _global_
# Do the 90% intervals of covariates' effects hold for such subjects?
defaults:
  - /study
  - override /model: gp4c
  - override /data: null

data:
  _target_: experiments.studies.people.people
  n_subjects: 100
  covariates: true
  n_intervals: null
  random_state: ${seed}
scorer:
  _target_: experiments.studies.people.effects_covered
gather:
  metrics: [category_covered, number_covered]
hydra:
  sweeper:
    params:
      data.n_intervals: null,10
      seed: range(1000,1400)
