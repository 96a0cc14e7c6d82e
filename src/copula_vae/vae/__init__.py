"""The paper's VAE. The encoder gives q(z | m), and the decoder is the bridge's eigenproblem.

z is the state, with a value for each unknown, and m is a measurement of the modes. Read `module`,
`objectives` and `encoder` first, and then `families`, `copula` and `marginals` for q itself.

Beyond the paper, `flow`, `student`, `kumaraswamy` and `gaussian_mixture` are other posteriors, and
`scalable` is another network. `copula_mixture`, with `matched_filter`, `laplace` and
`prior_scores`, is the posterior of `copula-vae fit --baseline`.
"""
