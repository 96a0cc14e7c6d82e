# Truncated normals, with no correlation.
_target_: copula_vae.CopulaEncoder
marginal:
  _target_: copula_vae.NormalMarginal
copula:
  _target_: copula_vae.IndependentCopula
