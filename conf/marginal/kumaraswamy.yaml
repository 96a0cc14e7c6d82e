_target_: copula_vae.KumaraswamyMarginal
components: 3
