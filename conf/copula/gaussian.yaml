_target_: copula_vae.NormalCopula
