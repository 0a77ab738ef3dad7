"""Seeded damage to a text file: the part of `tools/fuzz` that every run of the tests can afford."""

import random
import re

from nosepoint.errors import InputError

_WORDS = ["", "0", "-1", "1e999", "1e-320", "nan", "9" * 30, "0,5", "x", *"\n\0\"',;:/()[]=%"]


def read_damaged(text, read, copies=300):
    """What `read` makes of the copies that it accepts. It may raise nothing but InputError, in one line."""
    rng, pieces, results = random.Random(0), re.findall(r"[\w.]+|\W", text), []
    for _ in range(copies):
        damaged = list(pieces)
        for _ in range(rng.randint(1, 3)):
            damaged[rng.randrange(len(pieces))] = rng.choice(rng.choice([_WORDS, pieces]))
        try:
            results.append(read("".join(damaged)))
        except InputError as error:
            refusal = str(error)
        else:
            continue
        assert refusal.isprintable()
    assert 0 < len(results) < copies
    return results
