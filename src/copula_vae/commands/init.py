"""`copula-vae init`"""

from argparse import Namespace
from importlib.resources import files

from copula_vae.commands.terminal import say
from copula_vae.errors import InputError
from copula_vae.files import write_text


def run(arguments: Namespace) -> None:
    path = arguments.bridge
    if path.exists():
        raise InputError(f"{path}: this exists already. Give another name, or remove it first.")
    template = files("copula_vae.formats.bridge_file") / "templates" / f"{arguments.kind}.yaml"
    write_text(path, template.read_text(encoding="utf-8"))
    say(f"Wrote {path}. Put your bridge in it, then run `copula-vae check` on it.")
