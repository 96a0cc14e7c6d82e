# SiLU, with locations that may leave the bounds.
_target_: copula_vae.SmoothMLP
