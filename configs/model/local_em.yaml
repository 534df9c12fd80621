# Baseline: kernel smoothing for counts between visits.
_target_: tppx.baselines.LocalEM
bandwidth: auto # or the kernel's s.d., in the data's time unit
degree: 0 # or 1 or 2: a log-polynomial rate around each time
n_folds: 5 # folds of subjects that choose the bandwidth
n_cells: 256 # cells of the grid
max_iter: 200
tol: 1.0e-4
batch_size: null # subjects on the device at once; null keeps all there
random_state: ${seed}
