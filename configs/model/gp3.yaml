# A rate curve with a credible band, from event times.
_target_: tppx.CoxProcess
n_inducing: auto # as many as the data shows detail for; or a number
b: 0.3 # panel counts: the share of the variance inside the bound's logarithm; or auto
subject_weights: false # true: a gamma factor for each subject; point: fit each factor
inference: auto # averages over hyperparameters; variational: the published bound; nuts: sample
kernel: auto # or rbf, matern12, matern32, matern52, periodic, or a GPyTorch kernel by _target_
evidence: subjects # their spread sets the smoothness and the bands; events: the model's own
calibrate: true # correct the bound's smoothness and band; false is as published
hyperprior: true # a vague prior on the length scale and amplitude
n_draws: 1000 # posterior draws behind the score and the bands of counts and ratios
reference: null # the group that others are compared with; null is the first
n_permutations: 999 # relabellings in the test of the groups
max_iter: 100
tol: 1.0e-5
batch_size: null # subjects on the device at once; null keeps all there
dtype: float64
random_state: ${seed}
