# @package _global_
# Forecasts of real logs, against each subject's own past rate.
defaults:
  - /study
  - override /model: neural
  - override /data: null

folder: ???
data:
  _target_: experiments.studies.neural.past
  folder: ${folder}
  name: flights
scorer:
  _target_: experiments.studies.neural.forecast_errors
gather:
  metrics: [rmse, own_rate_rmse, pareto_nbd_rmse, coverage]
hydra:
  sweeper:
    params:
      data.name: cdnow,flights,bikes,commits
      seed: range(1000,1003)
