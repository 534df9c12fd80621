# @package _global_
# The planted test on the commits and the bikes.
defaults:
  - /study
  - override /model: wtpp
  - override /data: planted

folder: ???
data:
  log:
    _target_: experiments.studies.logs.read_log
    folder: ${folder}
    name: commits
    period: 1w
gather:
  metrics: [average_precision, events_flagged, subjects_flagged]
hydra:
  sweeper:
    params:
      data.log.name: commits,bikes
      data.plant: true,false
      seed: range(1000,1005)
