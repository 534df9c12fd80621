# @package _global_
# Optuna searches for the settings with the highest held-out score.
defaults:
  - override /hydra/sweeper: optuna

# The training likelihood would always favour the largest model.
holdout: ${tppx.holdout:${validation.path}}

hydra:
  mode: MULTIRUN
  sweeper:
    direction: maximize
    n_trials: 20
    n_jobs: 1 # trials proposed at once, for a launcher to run in parallel
    sampler:
      seed: 0
