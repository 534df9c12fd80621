# @package _global_
# How much of a log is flagged as it is, and how early planted anomalies are listed.
defaults:
  - /study
  - override /model: wtpp
  - override /data: planted

gather:
  metrics: [average_precision, events_flagged, subjects_flagged]
hydra:
  sweeper:
    params:
      data.plant: true,false
      seed: range(1000,1005)
