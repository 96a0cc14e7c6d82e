import random

import pytest

from copula_vae import Bridge, InputError

SLIPS = [*"{}[],:-#&*!?|>'\"% \n0e.", "", "~", "1e308", "1e-308", "\x07", "²"]


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes as a bridge file."""

    def read(content):
        path = tmp_path / "bridge.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Bridge.from_file(path)

    return read


@pytest.fixture
def count_refused(read):
    """Reads copies of a file with slips in them. Each is refused, or gives a bridge that saves."""

    def count(content, copies):
        rng, refused = random.Random(0), 0
        for _ in range(copies):
            characters = list(content)
            for _ in range(rng.randint(1, 2)):
                characters[rng.randrange(len(characters))] = rng.choice(SLIPS)
            try:
                bridge = read("".join(characters))
            except InputError:
                refused += 1
            else:
                assert Bridge.from_dict(bridge.to_dict()) == bridge
        return refused

    return count
