_target_: copula_vae.OneCycle
