# @package _global_
# Maximises log q(z | m) over simulated scenarios, with new noise on each batch.
objective:
  _target_: copula_vae.Calibrated

encoder:
  hidden: [160, 160, 160, 160]
  style: smooth
data:
  train: 200000
  batch_size: 512
  gaps: false
optimizer:
  lr: 6e-3
  schedule: one_cycle
  l2: 0
trainer:
  max_steps: 6000
  gradient_clip_val: 5.0
  check_val_every_n_epoch: 1
