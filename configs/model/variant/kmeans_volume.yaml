# k-means on rhythm, gaps and the log rate.
defaults:
  - /model/kmeans@_here_
  - _self_

features: volume
