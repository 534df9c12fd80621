# Groups of subjects with the same rhythm, and the subjects that fit none.
_target_: tppx.RobustClustering
n_clusters: auto # or a number
family: frailty # by shape alone; poisson: and volume; renewal: and gaps; hawkes: with excitation
shifts: 0 # shifts around the period that a subject may have: 24 for time zones
influence: catoni # or dull, sharp, none
init: kmeans++ # or random
n_basis: auto # splines in a period: 24, 48 for renewal, or 12 a day for a week
n_init: 8 # restarts
max_clusters: 10 # the most that auto considers
rho: 0.6 # scale of the influence function, in s.d.
outlier_threshold: 2.5 # flag subjects with a higher outlier_score
published: false # follow the paper where the default departs from it
em: plain # or variational, stochastic
n_resamples: auto # bootstrap resamples for each cluster's stability; 0 for none
resolution: auto # the clock's tick, within which events are spread; 0 for none
solver: auto # gradient: train a built-in family as any other module
learning_rate: auto # of the gradient path
minibatch_size: auto # sequences, or pieces of long ones, in a gradient step
max_iter: 500
tol: 1.0e-3
batch_size: null # subjects on the device at once; null keeps all there
dtype: float64
random_state: ${seed}
