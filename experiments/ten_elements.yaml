# Ten elements, with and without rotation sensors.
defaults: [table, _self_]

hydra:
  sweeper:
    params:
      n_elements: 10
      sensors: nodal,vertical
      seed: 0,1,2
