# The thesis' bound, with no correction and no hyperprior.
defaults:
  - /model/variant/variational@_here_
  - _self_

calibrate: false
hyperprior: false
