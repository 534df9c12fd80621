# @package _global_
# EasyTPP's Taxi benchmark.
defaults:
  - /study
  - override /model: neural
  - override /data: events

folder: ???
data:
  path: ${folder}/taxi/train.json.gz
validation:
  path: ${folder}/taxi/dev.json.gz
test:
  path: ${folder}/taxi/test.json.gz
gather:
  metrics: [heldout_next_log_likelihood, heldout_next_accuracy, heldout_next_rmse]
hydra:
  sweeper:
    params:
      seed: range(1000,1005)
