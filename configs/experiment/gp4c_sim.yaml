# @package _global_
# GP4C on synthetic A: a square wave, from ten counts a subject.
defaults:
  - override /model: gp4c
  - override /data: cox_sim

metric: ise
