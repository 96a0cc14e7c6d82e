# @package _global_
# What `copula-vae fit --baseline` trains: a model for one bridge, as its baseline shows it.
defaults:
  - override /objective: calibrated
  - override /posterior: copula_mixture

encoder:
  hidden: [128, 160, 160, 160, 160]
  style: gated
data:
  train: 600000
  batch_size: 1024
  gaps: true
optimizer:
  name: soap
  lr: 6e-3
  schedule: one_cycle
  l2: 0
trainer:
  max_steps: 1600
  gradient_clip_val: 5.0
  check_val_every_n_epoch: 1
figures:
  scenarios: []
