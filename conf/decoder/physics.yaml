_target_: copula_vae.PhysicsDecoder
solver: ${solver}
