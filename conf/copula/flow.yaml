_target_: copula_vae.FlowCopula
