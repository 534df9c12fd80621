# k-means on rhythm and the lengths of gaps.
defaults:
  - /model/kmeans@_here_
  - _self_

features: gaps
