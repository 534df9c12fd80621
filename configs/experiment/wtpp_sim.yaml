# @package _global_
# Recover a daily rhythm from under silences and bursts, and find them.
defaults:
  - override /model: wtpp
  - override /data: wtpp_sim

metric: l1_error
