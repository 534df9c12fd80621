# The plain likelihood.
defaults:
  - /model/wtpp@_here_
  - _self_

weighted: false
