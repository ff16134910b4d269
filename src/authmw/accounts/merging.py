"""Records that a provider has merged two of its subjects into one person."""

import time
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection

from authmw.accounts import second_factor
from authmw.accounts.audit import AuditLog, named
from authmw.providers.base import Person
from authmw.records import AuditEvent, AuditKind
from authmw.store import activity, links, merges, sessions, tokens
from authmw.store.database import Store
from authmw.store.merges import FROM_CLAIM, Cycle, Merge
from authmw.support.reasons import Reason, for_log
from authmw.support.text import is_id


def store_merge(db: Connection, merge: Merge) -> Reason | None:
    """Stores the merge. Returns the outcome, or None if the merge is not new."""
    survivor = links.resolve(db, merge.issuer, merge.survivor).chosen
    guard = survivor and second_factor.holder(db, survivor.user_id)
    try:
        if not merges.add(db, merge):
            return None
    except Cycle:
        return Reason.MERGE_CYCLE
    survivor = links.resolve(db, merge.issuer, merge.subject).chosen
    holder = second_factor.holder(db, survivor.user_id) if survivor else None
    if survivor and holder not in (None, guard, survivor.user_id):
        # The merge has given the surviving account a second factor. End its sessions and tokens,
        # because they never passed that factor.
        sessions.end_of_accounts(db, [survivor.user_id])
        tokens.revoke_of_accounts(db, [survivor.user_id])
    return Reason.MERGED


@dataclass
class Merges:
    store: Store
    audit: AuditLog
    # The names of the providers that are of kind logi, or that have a webhook of that kind.
    logi_names: Collection[str]

    def apply(self, db: Connection, merge: Merge) -> bool:
        """Stores and records the merge. Returns False if it is not new."""
        issuer, subject = merge.issuer, merge.subject
        was = links.resolve(db, issuer, subject)
        if (outcome := store_merge(db, merge)) is None:
            return False
        now = links.resolve(db, issuer, subject)
        about: dict[str, Any] = {"issuer": issuer, "subject": subject}
        about["user_id"] = now.chosen and now.chosen.user_id
        if outcome is Reason.MERGED:
            about["before"], about["after"] = (
                {"subject": each.canonical, "user_id": each.chosen and each.chosen.user_id}
                for each in (was, now)
            )
        kind: AuditKind = "merge" if outcome is Reason.MERGED else "refusal"
        detail = f"into {for_log(merge.survivor)} by {for_log(merge.via)}"
        if was.chosen and was.chosen.user_id != about["user_id"]:
            # The account that the subject used to open gets a row too. The hook is told only once.
            theirs: dict[str, Any] = about | {"user_id": was.chosen.user_id}
            event = AuditEvent(kind=kind, reason=outcome.value, detail=detail, **theirs)
            activity.add(db, named(db, event))
        self.audit.record(db, kind, outcome, detail, **about)
        return True

    def follow_claim(self, person: Person) -> None:
        """Applies the merge that a `canonical_sub` claim shows, in case its event was missed.

        Only logi's claim is believed, since another provider might let people write it themselves.
        """
        survivor = person.claims.get("canonical_sub")
        if person.provider in self.logi_names:
            self.follow(person.issuer, person.subject, survivor)

    def follow(self, issuer: str, subject: str, survivor: object) -> None:
        if is_id(survivor) and survivor != subject:
            with self.store.reading() as db:
                if merges.canonical(db, issuer, subject) == survivor:
                    return
            merge = Merge(issuer, subject, str(survivor), FROM_CLAIM, time.time())
            with self.store.writing() as db:
                self.apply(db, merge)
