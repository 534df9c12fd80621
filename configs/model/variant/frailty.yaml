# The default clustering, without the resamples that no study of accuracy needs.
defaults:
  - /model/robust@_here_
  - _self_

n_resamples: 0
shifts: ${oc.select:shifts,0}
