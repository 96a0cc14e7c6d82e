_target_: copula_vae.StudentCopula
