# Cluster the rows of a subjects x days matrix of marked events.
_target_: tppx.MultilevelClustering
n_clusters: 3 # or auto, by BIC
row_scale: false # true: a scale for each row, so that volume plays no part
e_step: importance # laplace skips the sampling; prior is the published sampler
n_samples: null # Monte Carlo draws: 64, or 10,000 from the prior
bandwidth: auto # or the kernel's s.d. as a share of the period
n_cells: null # cells in the period: 48, or fewer with more than ten marks
max_rank: 24 # the most principal components in a cluster
shrinkage: 1.0 # of noisy eigenvalues; 0 keeps them as estimated
max_clusters: 10 # the most that auto tries
n_init: 5 # restarts
chunk_mb: null # memory for temporaries: 16 on a CPU, 1,024 on a GPU
max_iter: 100
tol: 1.0e-3 # the share of rows that an iteration may still move
batch_size: null
dtype: float64
random_state: ${seed}
