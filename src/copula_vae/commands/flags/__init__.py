"""Parts of the command line. Nothing heavy is imported here, so that `--help` is instant."""

from argparse import ArgumentParser
from collections.abc import Callable

NewCommand = Callable[[str, str], ArgumentParser]  # from a name and a purpose
