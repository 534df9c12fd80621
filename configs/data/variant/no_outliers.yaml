# The clustering paper's four classes alone.
defaults:
  - /data/robust_sim@_here_
  - _self_

n_outliers: 0
