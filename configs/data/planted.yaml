# Silences, scripts and bursts, planted in half of a log's busy subjects.
_target_: tppx.simulate.planted_scenario
log: null # a simulated one, with sessions, odd days and drift; or a reader, by its _target_
plant: true # false leaves the log as it is, to count what is flagged anyway
random_state: ${seed}
