# @package _global_
# Cluster New York's air routes by the time of day at which they depart.
defaults:
  - override /model: robust
  - override /data: flights

model:
  n_clusters: 4
