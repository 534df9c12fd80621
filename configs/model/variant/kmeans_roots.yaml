# k-means on the roots of the bins' shares.
defaults:
  - /model/kmeans@_here_
  - _self_

features: roots
