lr:
  _target_: lightning.pytorch.callbacks.LearningRateMonitor
