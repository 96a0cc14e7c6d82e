"""The `copula-vae` command."""

import sys
from collections.abc import Sequence
from importlib import import_module

from copula_vae.commands.arguments import parse
from copula_vae.errors import InputError
from copula_vae.process import keep_freed_memory, let_idle_threads_sleep, loading_libraries
from copula_vae.progress import shown_by


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parse(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a label must not crash a legacy terminal
    let_idle_threads_sleep()
    keep_freed_memory()
    try:
        with loading_libraries():
            command = import_module(f"copula_vae.commands.{arguments.command}")
        with shown_by(import_module("copula_vae.commands.terminal").long_work):
            command.run(arguments)
    except InputError as error:
        print(f"copula-vae: {error}", file=sys.stderr)
        return 2
    except OSError as error:
        place = error.filename2 or error.filename or "output"
        remedy = "Check the path, its permissions and the free space."
        print(f"copula-vae: {place}: {error.strerror or error}. {remedy}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
