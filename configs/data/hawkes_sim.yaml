# Simulated: a ring of marks, each exciting itself and the next.
_target_: tppx.simulate.hawkes_scenario
n_marks: 3
n_sequences: 20
end: 1000.0 # about one event per time unit
decay_time: 0.5 # mean delay from an event to its offspring
random_state: ${seed}
