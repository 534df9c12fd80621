# A variational fit that can only be smooth.
defaults:
  - /model/variant/variational@_here_
  - _self_

n_inducing: 3
