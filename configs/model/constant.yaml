# Baseline: one rate for all time, from events or counts.
_target_: tppx.baselines.ConstantRate
batch_size: null # subjects on the device at once; null keeps all there
