"""Finds a text in a column, whatever its case and the database's locale.

The query holds each letter's cases, so no folded copy of a column has to be kept up to date.
"""

from typing import Any

from sqlalchemy import ColumnElement, Connection, Text, func, or_

from authmw.support.letter_case import as_glob, as_regex, cases_of


def contains(
    db: Connection,
    column: ColumnElement[Any],
    text: str,
    *,
    is_name: bool = False,
    lowered: ColumnElement[Any] | None = None,
) -> ColumnElement[bool]:
    """Returns the condition that the column has the text in it.

    Folding only ASCII is twice as quick as a pattern, and is enough for most ASCII texts. The
    exception is an "i" in a name, which Turkish writes in two more ways. `lowered` is a copy of
    the column in lower case, which saves the folding in the rows where it is not null.
    """
    is_sqlite = db.dialect.name == "sqlite"
    plain = column if is_sqlite else column.collate("C")
    if text.isascii() and not (is_name and "i" in text.lower()):
        folded: ColumnElement[str] = func.lower(plain, type_=Text)
        folded = folded if lowered is None else func.coalesce(lowered, folded)
        return folded.contains(text.lower(), autoescape=True)
    if is_sqlite:
        return column.bool_op("GLOB")(as_glob(text))
    # The pattern is sent in ASCII, since the database's encoding may lack a letter's other cases.
    pattern = "".join(c if c.isascii() else f"\\U{ord(c):08x}" for c in as_regex(text))
    matches = plain.bool_op("~")(pattern)
    # LIKE rules most rows out by one letter, in a fraction of the pattern's time.
    cases = next((each for each in map(cases_of, text) if not min(each).isascii()), "")
    return or_(*map(column.contains, cases)) & matches if cases else matches
