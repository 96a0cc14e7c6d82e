# The Gaussian copula over mixtures of Kumaraswamy distributions.
_target_: copula_vae.CopulaEncoder
marginal:
  _target_: copula_vae.KumaraswamyMarginal
  components: 3
copula:
  _target_: copula_vae.NormalCopula
