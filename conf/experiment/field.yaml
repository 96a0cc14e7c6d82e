# @package _global_
# What `copula-vae fit` trains: one model for real surveys, gaps included.
defaults:
  - override /objective: calibrated
  - override /posterior: mixture

prior: sparse  # for the paper's beam; a bridge file names its own

encoder:
  hidden: [160, 160, 160, 160]
  style: smooth
data:
  train: 200000
  batch_size: 512
  gaps: true
optimizer:
  lr: 6e-3
  schedule: one_cycle
  l2: 0
trainer:
  max_steps: 5000
  gradient_clip_val: 5.0
  check_val_every_n_epoch: 1
