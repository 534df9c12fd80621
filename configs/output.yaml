defaults:
  - override /hydra/job_logging: none
  - override /hydra/hydra_logging: default

out: runs/${oc.env:TPPX_RUN,${now:%Y-%m-%d_%H-%M-%S}} # a sweep numbers its jobs' folders inside it
overwrite: false # replace a finished run
tables: csv # or parquet, which keeps ids exact

hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${out}
