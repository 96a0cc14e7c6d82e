"""The bridge file: its keys, their checks, and the templates of `copula-vae init`."""
