# Baseline: a local log-polynomial rate, from event times.
_target_: tppx.baselines.LocalLikelihood
bandwidth: auto # or the kernel's s.d., in the data's time unit
degree: 1 # or 2
n_cells: 256 # cells of the grid
max_iter: 100
tol: 1.0e-6
batch_size: null # subjects on the device at once; null keeps all there
