# Baseline: a Dirichlet mixture of Hawkes processes.
_target_: tppx.baselines.DirichletHawkesMixture
n_clusters: 3
concentration: 1.0 # of the prior on the weights; small values let spare clusters empty
max_iter: 200
tol: 1.0e-5 # gain of the bound per event
batch_size: null
dtype: float64
random_state: ${seed}
