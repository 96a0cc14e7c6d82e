"""`python -m copula_vae.train [KEY=VALUE ...] [-m]`: train one model, or a sweep of them."""

from copula_vae.process import let_idle_threads_sleep


def main() -> int:
    let_idle_threads_sleep()
    from copula_vae.experiment import launch

    return launch.main()


if __name__ == "__main__":
    raise SystemExit(main())
