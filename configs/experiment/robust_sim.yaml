# @package _global_
# Robust clustering on its paper's simulation: four rhythms and 20% outliers.
defaults:
  - override /model: robust
  - override /data: robust_sim

model:
  n_clusters: 4
  family: poisson
metric: purity
