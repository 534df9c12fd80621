# Baseline: edge-corrected kernel smoothing of event times.
_target_: tppx.baselines.KernelSmoother
bandwidth: auto # or the kernel's s.d., in the data's time unit
n_cells: 256 # cells of the grid
batch_size: null # subjects on the device at once; null keeps all there
