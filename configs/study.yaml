# @package _global_
# What the manual's studies share. Their seeds start at 1000, since lower ones chose the defaults.
report: false
hydra:
  mode: MULTIRUN
