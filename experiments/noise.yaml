# Less and more noise than the paper's 2.5% and 5%.
defaults: [sweep, _self_]

hydra:
  sweeper:
    params:
      noise.frequency: 0.01,0.025,0.05
      noise.shape: 0.02,0.05,0.1
      seed: 0,1,2
