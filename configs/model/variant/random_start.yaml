# The clustering paper's algorithm without its start.
defaults:
  - /model/variant/paper@_here_
  - _self_

init: random
