# The published schedule, to the letter.
defaults: [sweep, _self_]

hydra:
  launcher:
    n_jobs: 1
  sweeper:
    params:
      experiment: paper
