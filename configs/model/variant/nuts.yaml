# Samples of the curve, at the variational fit's hyperparameters.
defaults:
  - /model/variant/variational@_here_
  - _self_

inference: nuts
n_draws: 300
