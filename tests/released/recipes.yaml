# What freeze.py ran, and the tests run again. Paths are relative to a copy of inputs/.

runs:
  finished_train: >-
    python -m copula_vae.train hydra.run.dir=finished_train encoder.hidden=[16,16]
    data.train=400 data.validation=50 data.test=10 data.batch_size=50 trainer.max_steps=200
    figures.formats=[pdf] figures.scenarios=[] wandb.mode=disabled
  finished_ddp: >-
    python -m copula_vae.train hydra.run.dir=finished_ddp objective=calibrated encoder.hidden=[8]
    trainer.devices=2 trainer.strategy=ddp
    data.train=200 data.validation=50 data.test=10 data.batch_size=50 trainer.max_steps=20
    evaluation.refine=false figures.enabled=false wandb.mode=disabled
  finished_fit: >-
    copula-vae fit bridge.yaml --out finished_fit encoder.hidden=[64,64]
    data.train=30000 data.validation=200 data.test=10 data.batch_size=256 trainer.max_steps=1500
    figures.enabled=false wandb.mode=disabled
  half_train: >-
    python -m copula_vae.train hydra.run.dir=half_train encoder.hidden=[16,16]
    data.train=400 data.validation=50 data.test=50 data.batch_size=50 trainer.max_steps=96
    trainer.check_val_every_n_epoch=1 early_stopping.patience=20
    evaluation.refine=false figures.enabled=false wandb.mode=offline checkpoint_seconds=0
  half_surrogate: >-
    python -m copula_vae.train hydra.run.dir=half_surrogate encoder.hidden=[16]
    decoder=surrogate surrogate.hidden=[16] surrogate.steps=100
    data.train=400 data.validation=50 data.test=50 data.batch_size=50 trainer.max_steps=96
    trainer.check_val_every_n_epoch=1
    evaluation.refine=false figures.enabled=false wandb.mode=disabled checkpoint_seconds=0
  half_fit: >-
    copula-vae fit bridge.yaml --out half_fit encoder.hidden=[16,16]
    data.train=400 data.validation=50 data.test=50 data.batch_size=50 trainer.max_steps=96
    evaluation.refine=false figures.enabled=false wandb.mode=disabled checkpoint_seconds=0

# The signal that stopped each half-finished run.
stopped_by: {half_train: SIGTERM, half_surrogate: SIGKILL, half_fit: SIGINT}

# Each is a call of `diagnose` on the model of finished_fit.
diagnoses:
  no_baseline: {file: as_drawn.csv}
  network_alone: {file: as_drawn.csv, refine: false}
  baseline: {file: as_built.csv, baseline: baseline.csv}
  pooled: {file: baseline.csv, baseline: baseline.csv, pool: true, threshold: 0.97}
