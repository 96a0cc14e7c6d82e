# A Gaussian copula for each pattern of changed unknowns.
_target_: copula_vae.vae.encoder.MixtureEncoder
