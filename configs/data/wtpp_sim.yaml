# Simulated: a daily rhythm, with a silence and a burst in each day.
_target_: tppx.simulate.contaminated_scenario
classes: null # a sine; or a list of the peaked intensities 0 to 3
scale: 1.0 # factor on the intensity
silent_share: 0.2 # of each day
burst_share: 0.02 # of each day
burst_rate: 30.0 # added in a burst, in multiples of the mean rate
n_sequences: 50 # of each intensity
n_periods: 4
resolution: 0.0 # round the times to multiples of this many hours
random_state: ${seed}
