# @package _global_
# Weights that all unknowns share. It starts from a linear estimate, so it needs few steps.
encoder:
  _target_: copula_vae.ScalableNetwork
  hidden: [32, 32, 32]

optimizer:
  lr: 1e-2
trainer:
  max_steps: 1000
