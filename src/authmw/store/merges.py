"""Which subjects an issuer has merged. Each row points one subject at the one that absorbed it.

Chains are followed when read, so the order in which events came makes no difference.
"""

from dataclasses import dataclass, replace

from sqlalchemy import ColumnElement, Connection, bindparam, delete, exists, or_, select

from authmw.store.database import lock, put_row
from authmw.store.tables import merges

# The `via` of a merge that we learnt of from a claim. The merge's event replaces it on arrival.
FROM_CLAIM = "login_time_fallback"
MAX_FAMILY = 1000
# Requests run these queries, so they are built only once. Building one costs more than running it.
_OF_ISSUER = merges.c.issuer == bindparam("issuer")
_GET = select(merges).where(_OF_ISSUER, merges.c.subject == bindparam("subject"))
_ABSORBED = (
    select(merges.c.subject)
    .where(_OF_ISSUER, merges.c.survivor.in_(bindparam("survivors", expanding=True)))
    .limit(MAX_FAMILY)
)


class Cycle(Exception):
    pass


@dataclass(frozen=True)
class Merge:
    issuer: str
    subject: str
    survivor: str
    via: str
    occurred_at: float

    @property
    def rank(self) -> tuple[bool, float, str]:
        return self.via == FROM_CLAIM, self.occurred_at, self.survivor


def names(issuer: ColumnElement[str], subject: ColumnElement[str]) -> ColumnElement[bool]:
    """Returns an SQL condition: whether any merge has this subject on either side."""
    sides = merges.c.subject, merges.c.survivor
    return or_(*(exists().where(merges.c.issuer == issuer, side == subject) for side in sides))


def canonical(db: Connection, issuer: str, subject: str) -> str:
    return _chain(db, issuer, subject)[-1]


def family(db: Connection, issuer: str, subject: str) -> set[str]:
    """Returns every subject that merges have made the same person as this one."""
    found = newest = {canonical(db, issuer, subject)}
    while newest and len(found) < MAX_FAMILY:
        newest = set(db.scalars(_ABSORBED, {"issuer": issuer, "survivors": list(newest)})) - found
        found = found | newest
    return found | {subject}


def add(db: Connection, merge: Merge) -> bool:
    """Stores the merge. Returns False if it changes nothing, and raises Cycle if it would loop."""
    lock(db, "merges")
    issuer = merge.issuer
    onward = _chain(db, issuer, merge.survivor)
    guess = None
    if merge.subject in onward:
        # The merge would close a loop. Merges guessed from claims can point the wrong way, so an
        # event may replace such a guess. Any other loop is refused.
        loop = (_get(db, issuer, each) for each in onward[: onward.index(merge.subject)])
        guess = next((step for step in loop if step and step.via == FROM_CLAIM), None)
        if guess is None or merge.via == FROM_CLAIM:
            raise Cycle
        onward = onward[: onward.index(guess.subject) + 1]
    # A claim names only the final survivor, so attach it to the end of the chain that we know.
    if merge.via == FROM_CLAIM:
        merge = replace(merge, subject=canonical(db, issuer, merge.subject))
        if merge.subject == onward[-1]:
            return False
    known = _get(db, issuer, merge.subject)
    if known and known.rank <= merge.rank:
        return False
    if guess:
        wrong = merges.c.issuer == issuer, merges.c.subject == guess.subject
        db.execute(delete(merges).where(*wrong))
    put_row(db, merges, **vars(merge))
    # The event has replaced a merge from a claim. That claim's final survivor is still right, so
    # point the new end of the chain at it.
    if known and known.via == FROM_CLAIM and onward[-1] not in _chain(db, issuer, known.survivor):
        put_row(db, merges, **vars(replace(known, subject=onward[-1])))
    return not known or known.survivor != merge.survivor


def _get(db: Connection, issuer: str, subject: str) -> Merge | None:
    row = db.execute(_GET, {"issuer": issuer, "subject": subject}).first()
    return Merge(*row) if row else None


def _chain(db: Connection, issuer: str, subject: str) -> list[str]:
    chain = [subject]
    while (merge := _get(db, issuer, chain[-1])) and merge.survivor not in chain:
        chain.append(merge.survivor)
    return chain
