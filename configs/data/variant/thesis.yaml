# The thesis' synthetic sets, with 50 further subjects to test on.
_target_: experiments.studies.cox.synthetic
name: A
n_subjects: 50
n_intervals: 10 # null keeps exact times
rounded: 0.0 # the share of visits that fall on whole numbers, and so coincide
random_state: ${seed}
