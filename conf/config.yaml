# Every setting of `python -m copula_vae.train`; docs/training.md explains them.
defaults:
  - _self_
  - objective: elbo  # or calibrated; each brings its own schedule
  - experiment: null  # or paper, field, as_built
  - override hydra/job_logging: none

seed: 0

# The structure: a bridge file, or else the paper's beam with the settings below it.
bridge_file: null
baseline: null  # surveys of that bridge when healthy, to train on it as built
n_elements: 5
n_modes: 5
sensors: nodal  # or vertical
noise:
  frequency: 0.025
  shape: 0.05
prior: uniform  # or sparse

posterior: copula  # or independent, mixture, flow, copula_mixture
solver: auto  # or eigh

# The paper's loss (objective=elbo).
gamma: 0.3
mac_weight: 10
samples: 1  # H: draws from the posterior for each scenario in a step
decoder: physics  # or surrogate
surrogate:
  hidden: [128, 256, 128]
  steps: 6000

data:
  validation: 2000
  test: 1000

optimizer:
  name: adam  # or soap

early_stopping:
  patience: null  # epochs without a better validation loss; null never stops early
  start_epoch: 0

trainer:
  max_epochs: null
  accelerator: auto  # CUDA when it works, else the CPU; a GPU from Slurm must work
  devices: 1
  strategy: auto  # or ddp, which is the same: several devices always use DDP
  enable_progress_bar: true

evaluation:
  refine: true  # also score the exact posterior: the limit on this test set

figures:
  enabled: true
  scenarios: [0]  # test scenarios that get a corner plot and a violin profile
  reference_points: 4096
  formats: [png, pdf]

wandb:
  mode: auto  # W&B's own mode, and offline with no key; or online, offline, disabled
  project: copula-vae
  entity: null
  group: null  # null: the sweep's folder

checkpoint_seconds: 30
reuse: null  # a folder to search for a finished run with these settings, which is then copied

hydra:
  output_subdir: null  # run.json holds the settings
  hydra_logging:  # keep Hydra's list of jobs, and drop other libraries' chatter
    root: {level: WARNING}
    loggers:
      hydra: {level: INFO}
      hydra_plugins: {level: INFO}
  job:
    name: copula-vae
    config:
      override_dirname:
        exclude_keys:
          - checkpoint_seconds
          - reuse
          - trainer.accelerator
          - trainer.enable_progress_bar
          - wandb.entity
          - wandb.group
          - wandb.mode
          - wandb.project
  callbacks:
    preflight:
      _target_: copula_vae.experiment.launch.Preflight
