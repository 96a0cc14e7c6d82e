# The three objectives from 5 to 50 elements, with three values of λ in the paper's loss.
defaults: [sweep, _self_]

figures:
  scenarios: []

hydra:
  sweeper:
    params:
      n_elements: 5,10,20,50
      +method: wake,calibrated,lambda10,lambda100,lambda1000
