# @package _global_
# BaNPPA on synthetic set A: 14 curves offered, 4 needed.
defaults:
  - override /model: banppa
  - override /data: allocation_sim

metric: worst_cosine
