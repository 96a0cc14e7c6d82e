# @package _global_
# The published schedule, to the letter.
defaults:
  - override /objective: elbo

encoder:
  hidden: [128, 128, 128]
  style: paper  # ReLU, He-uniform, sigmoid heads
data:
  train: 7000
  batch_size: 1024
optimizer:
  lr: 1e-5
  schedule: constant
  l2: 1e-5
early_stopping:
  start_epoch: 10000
  patience: 1000
trainer:
  max_steps: null
  max_epochs: 50000
  gradient_clip_val: null
  check_val_every_n_epoch: 1
