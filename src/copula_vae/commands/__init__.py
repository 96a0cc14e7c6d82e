"""The subcommands of `copula-vae`. Each is imported only when it runs."""
