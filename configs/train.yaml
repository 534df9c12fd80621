defaults:
  - _self_
  - output
  - data: events
  - model: robust
  - trainer: auto
  - launcher: null
  - sweeper: null

seed: 0
# auto: an unfinished run in `out` continues from its checkpoint. true: a finished run is kept as
# well, so that a whole sweep can be started again. false: start afresh.
resume: auto
holdout: null # the share of the subjects to keep back and score the model on, such as 0.3
validation:
  path: null # a file for stopping early, and for choosing among a sweep's jobs
test:
  path: null # a file that the fit never sees, to score the model on
# The entry of metrics.json that Hydra's sweepers optimise. auto: the first that there is of
# validation_log_likelihood, heldout_log_likelihood and log_likelihood.
metric: auto
scorer: null # a function of your own that adds to metrics.json: {_target_: my.scores}
