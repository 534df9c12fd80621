# @package _global_
# Recover which marks excite which, by the plain Hawkes likelihood.
defaults:
  - override /model: wtpp
  - override /data: hawkes_sim

model:
  family: hawkes
  weighted: false
  n_basis: 1
metric: excitation_error
