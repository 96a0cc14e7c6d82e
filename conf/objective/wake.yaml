# @package _global_
# Learns the exact posterior from measurements alone, through the physics.
objective:
  _target_: copula_vae.Wake
  draws: 128
  solver: ${solver}

encoder:
  hidden: [128, 128, 128]
  style: smooth
data:
  train: 50000
  batch_size: 64
  gaps: false
optimizer:
  name: soap
  lr: 6e-3
  schedule: one_cycle
  l2: 0
trainer:
  max_steps: 4000
  gradient_clip_val: 5.0
  check_val_every_n_epoch: 1
