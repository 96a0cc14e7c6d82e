# What freeze_format_3.py ran, and the tests run again. Paths are relative to a copy of inputs/.
half_sweep_job: >-
  python -m copula_vae.train hydra.run.dir=half_sweep_job gamma=0.25 encoder.hidden=[8]
  data.train=400 data.validation=50 data.test=10 data.batch_size=50 trainer.max_steps=92
  evaluation.refine=false figures.enabled=false wandb.mode=disabled checkpoint_seconds=0
half_as_built: >-
  copula-vae fit bridge.yaml --baseline baseline.csv --out half_as_built encoder.hidden=[8]
  data.train=400 data.validation=50 data.test=10 data.batch_size=50 trainer.max_steps=92
  evaluation.refine=false figures.enabled=false wandb.mode=disabled checkpoint_seconds=0
