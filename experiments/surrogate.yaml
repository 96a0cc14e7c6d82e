# The physics decoder (PI-GCVAE) against a learned one (GCVAE-NN).
defaults: [table, _self_]

hydra:
  sweeper:
    params:
      decoder: physics,surrogate
      seed: 0,1,2
