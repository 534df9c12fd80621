# Simulated: one rate curve behind many subjects, as events or counts.
_target_: tppx.simulate.cox_scenario
name: A # A: a square wave; B, C: the square of a Gaussian process
n_subjects: 50
n_intervals: 10 # random intervals a subject; null keeps exact times
weight_shape: null # the gamma shape of each subject's own factor
ratio: null # put half the subjects in a treatment group with this rate ratio
random_state: ${seed}
