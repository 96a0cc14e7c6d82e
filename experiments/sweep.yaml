# What the experiments share. Each runs as
#   python -m copula_vae.train --config-dir experiments --config-name gamma
defaults:
  - config
  - override hydra/launcher: local
  - _self_

reuse: ${oc.env:RUNS,runs}  # the default run is in four tables, and is trained once

hydra:
  mode: MULTIRUN
  launcher:
    n_jobs: 2
  sweep:  # folders are stable, so a second call skips what is finished
    dir: ${oc.env:RUNS,runs}/${hydra.job.config_name}
    subdir: ${hydra.job.override_dirname}
