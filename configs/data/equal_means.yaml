# Simulated: two clusters that differ in covariance alone.
_target_: tppx.simulate.equal_means_scenario
n_per_cluster: 500
random_state: ${seed}
