# The clustering paper's algorithm.
defaults:
  - /model/variant/poisson@_here_
  - _self_

published: true
n_init: 1
