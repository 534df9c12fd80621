# @package _global_
# The clustering paper's Table 1; its values are in experiments/published/robust_table1.csv.
defaults:
  - override /model: robust
  - override /data: robust_sim

model:
  n_clusters: 4
  family: poisson
  n_resamples: 0
data:
  shifted: ${model.shifts}
metric: purity
report: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model.shifts: 0,24
      data.outlier_type: 1,2,3
      data.n_periods: 1,2,4
      model.n_clusters: 4,5,6
      seed: range(10)
