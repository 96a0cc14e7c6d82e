_target_: copula_vae.NormalMarginal
