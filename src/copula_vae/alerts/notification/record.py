"""notified.json: what each URL has been told. It holds no URL."""

import hashlib
import json
import re
import secrets
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path

from copula_vae.alerts.notification.news import Told
from copula_vae.errors import InputError
from copula_vae.files import write_text
from copula_vae.text import read_bytes

FILE, FORMAT, MOST_BYTES = "notified.json", 1, 10_000_000
# The password before a host's @, or in the query.
_PASSWORD = re.compile(r"^(\w+://[^:/?]*:)[^/?]*(?=@)|([?&]pass(?:word)?=)[^&]*", re.IGNORECASE)


@dataclass(frozen=True)
class Entry:
    told: Told = field(default_factory=Told)  # or would have been, had the messages arrived
    missed: tuple[str, ...] = ()  # the gist of each that did not


@dataclass
class Record:
    salt: str = field(default_factory=lambda: secrets.token_hex(16))
    entries: dict[str, Entry] = field(default_factory=dict)

    def keys(self, urls: Iterable[str]) -> list[str]:
        """A name for each URL's entry, from which the URL cannot be worked out.

        The password has no part in it, so no guess at one can be tested. A token can stand
        anywhere, so the rest goes through scrypt (RFC 7914), which makes each guess costly.
        """
        seen: Counter[str] = Counter()
        keys = []
        for url in urls:
            rest = _PASSWORD.sub(r"\1\2", url)
            seen[rest] += 1  # URLs may differ in their passwords alone
            text = f"{seen[rest]} {rest}".encode(errors="replace")
            digest = hashlib.scrypt(text, salt=self.salt.encode(), n=2**14, r=8, p=5, dklen=16)
            keys.append(digest.hex())
        return keys


def read_record(path: Path) -> Record:
    """The record in this file, or an empty one if there is no file."""
    if not path.exists():
        return Record()
    try:
        keys = json.loads(read_bytes(path, MOST_BYTES))
        if keys["format"] != FORMAT:
            raise ValueError("another format")
        entries = {key: _entry(**entry) for key, entry in keys["entries"].items()}
        return Record(str(keys["salt"]), entries)
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise InputError(f"{path}: this record of what was sent cannot be read.") from error


def write_record(record: Record, path: Path) -> None:
    write_text(path, json.dumps({"format": FORMAT} | asdict(record), indent=1) + "\n")


def _entry(told: dict, missed: list[str]) -> Entry:
    causes, sensors = (tuple(map(str, told[name])) for name in ("causes", "sensors"))
    losses = {name: float(loss) for name, loss in told["losses"].items()}
    known = Told(told["name"], int(told["status"]), int(told["gravity"]), causes, sensors, losses)
    return Entry(known, tuple(map(str, missed)))
