"""The `copula-vae` command."""

import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from copula_vae.commands.arguments import parse
from copula_vae.errors import InputError, TrainingError, explained
from copula_vae.process import let_idle_threads_sleep, loading_libraries
from copula_vae.progress import shown_by


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parse(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a label must not crash a legacy terminal
    let_idle_threads_sleep()
    try:
        with loading_libraries():
            command = import_module(f"copula_vae.commands.{arguments.command}")
            terminal = import_module("copula_vae.commands.terminal")
        with shown_by(terminal.long_work), warnings.catch_warnings():
            warnings.filterwarnings("always", category=UserWarning, module="copula_vae")
            warnings.showwarning = _show_warning
            command.run(arguments)
    except (InputError, TrainingError, OSError) as error:
        print(f"copula-vae: {explained(error)}", file=sys.stderr)
        return 1 if isinstance(error, TrainingError) else 2
    except KeyboardInterrupt:
        return 130
    return 0


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"copula-vae: warning: {message}", file=sys.stderr)


if __name__ == "__main__":
    sys.exit(main())
