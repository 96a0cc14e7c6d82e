# ReLU, He-uniform weights and sigmoid heads.
_target_: copula_vae.PaperMLP
