# Baseline: k-means on binned counts.
_target_: tppx.baselines.BinnedKMeans
n_clusters: 4
features: counts # or shares, roots; gaps: roots with gap lengths; volume: and the log rate
n_bins: 24 # bins in a period
n_init: 10 # restarts
max_iter: 300
tol: 1.0e-4
batch_size: null
random_state: ${seed}
