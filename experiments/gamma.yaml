# The weight of the density term.
defaults: [table, _self_]

hydra:
  sweeper:
    params:
      gamma: 0.25,0.3,0.35,0.4
      seed: 0,1,2
