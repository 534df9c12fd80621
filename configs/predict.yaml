defaults:
  - _self_
  - output
  - data: events # a model fitted on panel counts reads those unasked

model_path: ???
seed: 0 # for simulated data
accelerator: auto # auto, cpu or gpu
