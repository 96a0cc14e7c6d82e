_target_: copula_vae.SurrogateDecoder
hidden: ${surrogate.hidden}
steps: ${surrogate.steps}
