"""The arguments of `place`."""

from copula_vae.commands.flags import NewCommand


def add(command: NewCommand) -> None:
    pass
