# The variational GP4CW.
defaults:
  - /model/variant/variational@_here_
  - _self_

subject_weights: true
