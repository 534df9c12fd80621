# @package _global_
# MM-MPP on its paper's simulation: three clusters, 20 days, five marks.
defaults:
  - override /model: mmmpp
  - override /data: mmmpp_sim

model:
  n_clusters: ${data.n_clusters}
metric: purity
