# Clustering with excitation.
defaults:
  - /model/variant/frailty@_here_
  - _self_

family: hawkes
