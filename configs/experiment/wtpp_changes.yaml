# @package _global_
# Steps in one sequence's level, beside ruptures and Astropy where they are installed.
defaults:
  - /study
  - override /model: wtpp
  - override /data: null

data:
  _target_: experiments.studies.changes.steps
  shape: steady
  session_size: 1
  random_state: ${seed}
scorer:
  _target_: experiments.studies.changes.rivals
gather:
  metrics: [found, n_false, ruptures_found, ruptures_n_false, astropy_found, astropy_n_false]
hydra:
  sweeper:
    params:
      data.session_size: 1,3
      data.shape: steady,one_step,two_steps,drift
      seed: range(1000,1010)
