# A rate curve and band from counts, when subjects differ in level.
_target_: tppx.CoxProcess
n_inducing: 30 # about the finest detail: one value for each 30th of the window
b: 0.3 # panel counts: the share of the variance inside the bound's logarithm
subject_weights: true # true: a gamma factor for each subject; point: fit each factor
inference: variational # or nuts, which samples the curve after that fit
kernel: rbf # or matern32, matern52, periodic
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
