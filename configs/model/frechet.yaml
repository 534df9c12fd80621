# Baseline: k-medoids under the discrete Frechet distance.
_target_: tppx.baselines.FrechetKMedoids
n_clusters: 3
sample_size: 200 # the medoids are chosen among this many sequences
batch_size: null
random_state: ${seed}
