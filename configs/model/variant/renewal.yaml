# Clustering by rhythm and gaps.
defaults:
  - /model/variant/frailty@_here_
  - _self_

family: renewal
