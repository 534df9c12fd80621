# @package _global_
# The default fit on the trials, against variational ones with 30 and 3 inducing points.
defaults:
  - /study
  - override /model: gp4c
  - override /data: null

folder: ???
holdout: 0.5
data:
  _target_: experiments.studies.cox.arm
  folder: ${folder}
  name: Na-A
scorer:
  _target_: experiments.studies.cox.two_way
gather:
  metrics: [two_way]
  pivot: data.name
hydra:
  sweeper:
    params:
      model.subject_weights: false,true
      model: gp4c,variant/variational,variant/three_points
      data.name: Na-A,Na-B,Bl-A,Bl-B,Sk-A,Sk-B,Sk-C,Sk-D
      seed: range(1000,1003)
