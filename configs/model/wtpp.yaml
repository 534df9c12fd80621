# An intensity fitted through outages and bursts, and where they were.
_target_: tppx.WeightedTPP
n_clusters: 1
family: auto # or poisson; frailty: a scale per subject; hawkes: with excitation
block: auto # or how many consecutive gaps share a weight
weighted: true # false fits the plain likelihood
width: auto # of the weight function; larger is more tolerant
n_basis: auto # or the number of splines; 1 is a constant
false_alarms: 0.05 # most false stretches to expect in a clean sequence
resolution: auto # the clock's tick, within which events are spread; 0 for none
solver: auto # gradient: train a built-in family as any other module
learning_rate: auto # of the gradient path
minibatch_size: auto # sequences, or pieces of long ones, in a gradient step
max_iter: 200
tol: 1.0e-4
batch_size: null # subjects on the device at once; null keeps all there
dtype: float64
random_state: ${seed}
