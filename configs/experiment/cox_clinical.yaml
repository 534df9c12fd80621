# @package _global_
# The thesis' Table 3.4: two-way test log-likelihoods on three trials.
defaults:
  - /study
  - override /model: variant/variational
  - override /data: null

n_inducing: 18
n_draws: 50
folder: ???
holdout: 0.5
data:
  _target_: experiments.studies.cox.arm
  folder: ${folder}
  name: Na-A
scorer:
  _target_: experiments.studies.cox.two_way
gather:
  metrics: [two_way, two_way_fitted_weights]
  pivot: model
  published: published/cox_clinical.csv
hydra:
  sweeper:
    params:
      data.name: Na-A,Na-B,Bl-A,Bl-B,Sk-A,Sk-B,Sk-C,Sk-D
      model: variant/variational,variant/variational_weights,local_em,constant
      seed: range(1000,1005)
