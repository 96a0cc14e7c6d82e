best:  # keeps checkpoints/best.ckpt
  _target_: lightning.pytorch.callbacks.ModelCheckpoint
  dirpath: ${hydra:runtime.output_dir}/checkpoints
  filename: best
  monitor: val/loss
