# The Gaussian copula, with its noise first bent by splines.
_target_: copula_vae.CopulaEncoder
marginal:
  _target_: copula_vae.NormalMarginal
copula:
  _target_: copula_vae.FlowCopula
