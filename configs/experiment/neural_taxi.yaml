# @package _global_
# EasyTPP's Taxi benchmark over five seeds. Give `folder`, which holds its three files.
defaults:
  - override /model: neural
  - override /data: events

folder: ???
data:
  path: ${folder}/train.json.gz
validation:
  path: ${folder}/dev.json.gz
test:
  path: ${folder}/test.json.gz

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      seed: range(5)
