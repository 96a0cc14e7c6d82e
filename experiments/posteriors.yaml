# Every objective and posterior against the limit, on two beams.
defaults: [sweep, _self_]

hydra:
  sweeper:
    params:
      +beam: nodal5,vertical10
      objective: elbo,calibrated
      posterior: copula,independent,mixture,flow,kumaraswamy,student_t,gaussian_mixture
