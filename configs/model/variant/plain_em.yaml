# The clustering paper's baseline: neither its start nor its influence function.
defaults:
  - /model/variant/random_start@_here_
  - _self_

influence: none
