# Subjects as blends of a few shared curves; finds how many.
_target_: tppx.PoissonAllocation
n_components: 14 # curves on offer; those not needed stay unused
prior: stick_breaking # or none, for LPPA
constrained: true # every curve has the same expected volume
alpha: auto # the stick-breaking concentration, learned; or a number
n_inducing: 32 # about the finest detail: one value for each 32nd of the span
kernel: rbf # or matern32, matern52, periodic
hyperprior: true # a vague prior on the length scales and amplitudes
search: true # choose the start by deleting and splitting; false starts at random
reorder: true # sort the components by use after each iteration
max_iter: 300
tol: 1.0e-5 # nats per event
batch_size: null # subjects on the device at once; null keeps all there
dtype: float64
random_state: ${seed}
