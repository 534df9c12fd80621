# One population of log-Gaussian rates, with no groups.
_target_: tppx.simulate.robust.continuum_scenario
random_state: ${seed}
