# As smooth, with a gated residual block for each hidden width.
_target_: copula_vae.GatedMLP
