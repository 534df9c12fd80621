# Clustering by shape and volume.
defaults:
  - /model/variant/frailty@_here_
  - _self_

family: poisson
