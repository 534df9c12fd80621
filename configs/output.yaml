defaults:
  - override /hydra/job_logging: none
  - override /hydra/hydra_logging: default

out: runs/${oc.env:TPPX_RUN,${now:%Y-%m-%d_%H-%M-%S}} # a sweep numbers its jobs' folders inside it
overwrite: false # replace a finished run
tables: csv # or parquet, which keeps ids exact
report: true # false skips the page and the figures, which is most of a small job

hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${tppx.path:${out}}
