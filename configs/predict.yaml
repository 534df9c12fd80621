defaults:
  - _self_
  - output
  - data: events # a model fitted on panel data or counts reads those unasked

model_path: ???
model: # modules of your own that it was fitted with, each as {_target_: my.Weibull}
  family: null
  encoder: null
  head: null
  kernel: null
horizon: null # forecast this far past each window's end: a duration such as 4w, or a number
n_paths: null # simulated futures of each subject; null is 1,000, or down to 100 for much data
seed: 0 # for simulated data
accelerator: auto # auto, cpu or gpu
