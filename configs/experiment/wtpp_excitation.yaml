# @package _global_
# What the weights cost on a clean Hawkes process.
defaults:
  - /study
  - override /model: wtpp
  - override /data: hawkes_sim

model:
  family: hawkes
gather:
  metrics: [excitation_error, decay_time_error]
hydra:
  sweeper:
    params:
      model.weighted: false,true
      seed: range(1000,1005)
