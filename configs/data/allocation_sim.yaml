# Simulated: subjects that blend a few bell-shaped curves.
_target_: tppx.simulate.allocation_scenario
name: A # A, B: 4 and 6 curves, two with two peaks; C, D, E: 6, 8 and 10 single peaks
n_sequences: null # 200, or 250 in set B
n_events: null # mean per subject: 31.5, or 32.3 in set B
n_intervals: null # keep only the counts in this many random intervals of each subject
random_state: ${seed}
