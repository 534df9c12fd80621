# @package _global_
# The E-steps' largest error in a row's log-likelihood, against quadrature.
defaults:
  - /study
  - override /model: mmmpp
  - override /data: mmmpp_sim

model:
  n_clusters: 1
  max_rank: 2
  shrinkage: 0
data:
  n_clusters: 1
  n_per_cluster: 20
  n_marks: 2
scorer:
  _target_: experiments.studies.mmmpp.quadrature_gaps
gather:
  metrics: [gap_importance, gap_laplace, gap_prior]
hydra:
  sweeper:
    params:
      data.n_days: 1,20,100
      seed: range(1000,1003)
