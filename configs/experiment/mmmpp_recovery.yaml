# @package _global_
# The errors of the means and covariances, as rows and days grow.
defaults:
  - /study
  - override /model: mmmpp
  - override /data: mmmpp_sim

model:
  n_clusters: 2
data:
  n_clusters: 2
  n_per_cluster: ${sizes.${size}.rows}
  n_days: ${sizes.${size}.days}
size: small
sizes:
  small: {rows: 50, days: 5}
  medium: {rows: 150, days: 20}
  large: {rows: 500, days: 100}
gather:
  metrics: [mean_error, row_covariance_error, day_covariance_error, residual_covariance_error]
hydra:
  sweeper:
    params:
      size: small,medium,large
      seed: range(1000,1003)
