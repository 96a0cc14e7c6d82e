"""`python -m copula_vae.train [KEY=VALUE ...] [-m]`: train one model, or a sweep of them."""

from copula_vae.training.launch import main

if __name__ == "__main__":
    raise SystemExit(main())
