# The Gaussian copula over mixtures of three truncated normals.
_target_: copula_vae.CopulaEncoder
marginal:
  _target_: copula_vae.NormalMixtureMarginal
copula:
  _target_: copula_vae.NormalCopula
