# Simulated: marked events with row, day and residual effects.
_target_: tppx.simulate.multilevel_scenario
n_clusters: 3
n_per_cluster: 500
n_days: 20 # 1 has no day or residual effects
n_marks: 5
events_per_day: null # per row; by default about eight for each mark
random_state: ${seed}
