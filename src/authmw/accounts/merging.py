"""Takes note when a provider makes one account of two."""

import time

from sqlalchemy import Connection

from authmw.accounts.services import Services
from authmw.core.reasons import Reason, shown
from authmw.core.text import is_id
from authmw.providers.base import Person
from authmw.records import AuditKind
from authmw.store import merges
from authmw.store.merges import FROM_CLAIM, Cycle, Merge


def apply(db: Connection, merge: Merge) -> Reason | None:
    """What to `announce` once the transaction has committed, if anything."""
    try:
        return Reason.MERGED if merges.add(db, merge) else None
    except Cycle:
        return Reason.MERGE_CYCLE


def announce(services: Services, merge: Merge, outcome: Reason) -> None:
    kind: AuditKind = "merge" if outcome is Reason.MERGED else "refusal"
    detail = f"into {shown(merge.survivor)} by {shown(merge.via)}"
    services.record(kind, outcome, detail, issuer=merge.issuer, subject=merge.subject)


def follow_claim(services: Services, person: Person) -> None:
    """For a missed event. Another provider might let people write such a claim themselves."""
    settings, survivor = services.settings, person.claims.get("canonical_sub")
    sections = settings.providers.get(person.provider), settings.webhooks.get(person.provider)
    if (
        any(s and s.kind == "logi" for s in sections)
        and is_id(survivor)
        and survivor != person.subject
    ):
        merge = Merge(person.issuer, person.subject, str(survivor), FROM_CLAIM, time.time())
        with services.store.writing() as db:
            outcome = apply(db, merge)
        if outcome:
            announce(services, merge, outcome)
