# @package _global_
# MM-MPP on New York's flights: destinations x days, marked by airport.
defaults:
  - override /model: mmmpp
  - override /data: flights

data:
  id: destination
  mark: origin
model:
  n_clusters: 4
