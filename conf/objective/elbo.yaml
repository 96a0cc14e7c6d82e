# @package _global_
# The paper's loss and network, on a schedule that converges in 2,000 steps.
objective:
  _target_: copula_vae.Elbo
  gamma: ${gamma}
  mac_weight: ${mac_weight}
  samples: ${samples}
  decoder: ${decoder}

encoder:
  hidden: [128, 128, 128]
  style: paper
data:
  train: 7000
  batch_size: 512
  gaps: false
optimizer:
  lr: 1e-2
  schedule: one_cycle
  l2: 1e-5
trainer:
  max_steps: 2000
  gradient_clip_val: 1.0
  check_val_every_n_epoch: 4
