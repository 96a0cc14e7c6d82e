# Every setting of `python -m copula_vae.train`; docs/training.md explains them.
defaults:
  - _self_
  - posterior: copula
  - decoder: physics
  - objective: elbo  # or calibrated, wake; each brings its own network and schedule
  - marginal: null  # these two take the place of the posterior's own
  - copula: null
  - encoder: null  # these three take the place of the set-up's own
  - optimizer: null
  - scheduler: null
  - callbacks: null
  - logger: null  # beside W&B
  - experiment: null  # or paper, field, as_built
  - override hydra/job_logging: none

seed: 0
label: null  # names the run in `copula-vae compare`
optimized_metric: mse  # the key of metrics.json that a job returns to a sweeper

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
prior_lower: 0.5

solver: auto  # or eigh

# A class that is given here takes the place of the one that is chosen by name.
encoder:
  _target_: null  # the trunk; null follows encoder.style
marginal:
  _target_: null  # null follows posterior
copula:
  _target_: null
optimizer:
  _target_: null  # null follows optimizer.name
  name: adam  # or soap
scheduler:
  _target_: null  # null follows optimizer.schedule

# The paper's loss (objective=elbo).
gamma: 0.3
mac_weight: 10
samples: 1  # H: draws from the posterior for each scenario in a step
surrogate:
  hidden: [128, 256, 128]
  steps: 6000

data:
  validation: 2000
  test: 1000
  seed: null  # of the scenarios; null follows seed
  measurements: null  # a file of surveys to train on, in place of simulated ones
  fresh_noise: null  # on each batch; null follows the objective

early_stopping:
  patience: null  # epochs without a better validation loss; null never stops early
  start_epoch: 0

trainer:  # add any other argument of Lightning's, as in +trainer.accumulate_grad_batches=2
  max_epochs: null
  accelerator: auto  # CUDA when it works, else the CPU; a GPU from Slurm must work
  devices: 1
  strategy: auto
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
  tags: []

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
          - optimized_metric
          - reuse
          - trainer.accelerator
          - trainer.enable_progress_bar
          - wandb.entity
          - wandb.group
          - wandb.mode
          - wandb.project
          - wandb.tags
  callbacks:
    preflight:
      _target_: copula_vae.experiment.launch.Preflight
