defaults:
  - _self_
  - output
  - data: events
  - model: robust
  - trainer: auto
  - launcher: null

seed: 0
# auto: an unfinished run in `out` continues from its checkpoint. true: a finished run is kept as
# well, so that a whole sweep can be started again. false: start afresh.
resume: auto
metric: log_likelihood # the entry of metrics.json that Hydra's sweepers optimise
