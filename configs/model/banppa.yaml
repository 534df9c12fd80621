# Subjects as blends of a few shared curves; finds how many.
_target_: tppx.PoissonAllocation
n_components: 14 # curves on offer; those not needed stay unused
prior: stick_breaking # or none, for LPPA
constrained: true # every curve has the same expected volume
alpha: auto # the stick-breaking concentration, learned; or a number
n_inducing: auto # as many as the pooled subjects show detail for; or a number
kernel: auto # or rbf, matern12, matern32, matern52, periodic
hyperprior: true # a vague prior on the length scales and amplitudes
search: true # choose the start by deleting and splitting; false: EM from one random draw
reorder: true # sort the components by use after each iteration
accelerate: true # many cheap steps with momentum in an iteration; false is plain EM
max_iter: 300
tol: 1.0e-5 # nats per event
batch_size: null # subjects on the device at once; null keeps all there
dtype: float64
random_state: ${seed}
