"""The errors that users are meant to read."""


class InputError(ValueError):
    """Bad input. The message names the file, the place and the remedy; commands exit with 2."""


class TrainingError(RuntimeError):
    """Training cannot go on. The message says why; commands exit with 1."""


def explained(error: Exception) -> str:
    """The cause and the remedy, also for a file that the system refused."""
    if not isinstance(error, OSError):
        return str(error)
    place = error.filename2 or error.filename or "output"
    return (
        f"{place}: {error.strerror or error}. Check the path, its permissions and the free space."
    )
