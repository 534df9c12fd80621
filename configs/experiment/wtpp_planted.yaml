# @package _global_
# How much of a log is flagged as it is, and how early planted anomalies are listed.
defaults:
  - override /model: wtpp
  - override /data: planted

report: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      data.plant: true,false
      seed: range(5)
