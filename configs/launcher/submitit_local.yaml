# @package _global_
# Jobs on this machine through submitit: a rehearsal for SLURM.
defaults:
  - override /hydra/launcher: submitit_local

hydra:
  mode: MULTIRUN
