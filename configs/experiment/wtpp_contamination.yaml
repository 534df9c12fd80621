# @package _global_
# A daily rhythm under silences and bursts: the weighted fit against the plain one.
defaults:
  - /study
  - override /model: wtpp
  - override /data: wtpp_sim

case: clean
cases: # the silent share of each day, the share with a burst, and the rate that it adds
  clean: [0.0, 0.0, 0.0]
  silences: [0.2, 0.0, 0.0]
  short_30x: [0.0, 0.02, 30.0]
  short_100x: [0.0, 0.02, 100.0]
  long_10x: [0.0, 0.1, 10.0]
  mild_2x: [0.0, 0.3, 2.0]
data:
  silent_share: ${cases.${case}.0}
  burst_share: ${cases.${case}.1}
  burst_rate: ${cases.${case}.2}
gather:
  metrics: [l1_error, precision, recall, overlap, n_false]
hydra:
  sweeper:
    params:
      case: clean,silences,short_30x,short_100x,long_10x,mild_2x
      model.weighted: true,false
      seed: range(1000,1010)
