# The paper's: a Gaussian copula over truncated normals.
_target_: copula_vae.CopulaEncoder
marginal:
  _target_: copula_vae.NormalMarginal
copula:
  _target_: copula_vae.NormalCopula
