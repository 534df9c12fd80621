# k-means on each bin's share of the events.
defaults:
  - /model/kmeans@_here_
  - _self_

features: shares
