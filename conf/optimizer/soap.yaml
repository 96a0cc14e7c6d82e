# Adam in the eigenbasis of each layer's gradients (Vyas et al., 2025).
_target_: pytorch_optimizer.SOAP
betas: [0.95, 0.99]
weight_decay: 0.0
precondition_frequency: 20
max_precondition_dim: 1024  # the cost is cubic in it, so a wider side is left to Adam
