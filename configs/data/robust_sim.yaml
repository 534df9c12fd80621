# Simulated: four daily rhythms, and outliers.
_target_: tppx.simulate.robust_scenario
outlier_type: 1 # 1: busy and flat; 2: busy with one peak; 3: quiet with three spikes
n_periods: 2
shifted: false # delay each sequence by a random hour; then fit with model.shifts=24
n_per_class: 60
n_outliers: 60
random_state: ${seed}
