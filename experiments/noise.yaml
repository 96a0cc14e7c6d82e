# The paper's noise of 2.5% and 5%, and less.
defaults: [table, _self_]

hydra:
  sweeper:
    params:
      noise.frequency: 0.01,0.025
      noise.shape: 0.02,0.05
      seed: 0,1,2
