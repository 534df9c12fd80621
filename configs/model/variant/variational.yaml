# The variational fit, with one smooth kernel.
defaults:
  - /model/gp4c@_here_
  - _self_

inference: variational
kernel: rbf
n_inducing: ${oc.select:n_inducing,30}
n_draws: ${oc.select:n_draws,1000}
