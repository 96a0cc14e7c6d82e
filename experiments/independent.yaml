# What the copula adds to independent marginals.
defaults: [table, _self_]

hydra:
  sweeper:
    params:
      posterior: copula,independent
      seed: 0,1,2
