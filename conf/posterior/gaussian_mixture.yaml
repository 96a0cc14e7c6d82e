# A mixture of Gaussians with full covariances, and no copula.
_target_: copula_vae.GaussianMixtureEncoder
components: 3
