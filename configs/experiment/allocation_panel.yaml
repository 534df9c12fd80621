# @package _global_
# BaNPPA on synthetic set A, seen only as counts in 10 random intervals.
defaults:
  - override /model: banppa
  - override /data: allocation_sim

data:
  n_intervals: 10
metric: worst_cosine
