"""Makes patterns that ignore case in any script, for databases that fold only ASCII."""

import functools
import re
from collections import defaultdict

# No letter after Adlam's has a case.
_LAST_CASED = 0x1E943


def _key(letter: str) -> str:
    # Upper case comes first, so that both of Turkish's i's go with the Latin one.
    return letter.upper().casefold().removesuffix("\N{COMBINING DOT ABOVE}")


@functools.cache
def _letters() -> dict[str, str]:
    found: dict[str, str] = defaultdict(str)
    for letter in map(chr, range(_LAST_CASED + 1)):
        if letter.swapcase() != letter or letter.istitle():
            found[_key(letter)] += letter
    return dict(found)


def cases_of(character: str) -> str:
    """Returns the character in each of its cases, such as "Éé". One with no case stands alone."""
    cases = _letters().get(_key(character), "")
    return cases if character in cases else character


def as_regex(text: str) -> str:
    """Returns a regular expression that finds the text in any case."""
    return "".join(f"[{each}]" if each[1:] else re.escape(each) for each in map(cases_of, text))


def as_glob(text: str) -> str:
    """Returns a pattern for SQLite's GLOB that finds the text in any case."""
    parts = (f"[{each}]" if each[1:] or each in "*?[" else each for each in map(cases_of, text))
    return f"*{''.join(parts)}*"
