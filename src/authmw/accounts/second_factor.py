"""TOTP (RFC 6238) and recovery codes. Each code works once, and tries are limited."""

import re
import secrets
import time
from dataclasses import dataclass
from datetime import UTC, datetime

import pyotp
from pyotp.exceptions import OTPVerificationError
from sqlalchemy import Connection

from authmw.accounts.audit import AuditLog, turned
from authmw.accounts.limits import HOUR, spend
from authmw.pipeline.request import Request
from authmw.settings.sign_in import LimitSettings
from authmw.store import accounts, links, pending, sessions, tokens
from authmw.store.database import Store, lock
from authmw.store.tickets import FOR_GOOD, Tickets
from authmw.support.keyring import Keyring
from authmw.support.log import logger
from authmw.support.reasons import Reason, Refusal, for_log

RECOVERY_CODES = 10
# One account may be offered this many keys in an hour.
MOST_OFFERS = 20
_RECOVERY = Tickets("recovery code")
_ENROLMENTS = Tickets("enrolment")
_OFFERS = Tickets("offered key")


def holder(db: Connection, user_id: str) -> str | None:
    """Returns the id of the account whose second factor guards this one, or None.

    That is the account itself if it has one, or else an account that was merged into it.
    """
    if accounts.status(db, user_id).totp_secret:
        return user_id
    absorbed = sorted(links.merged_accounts(db, user_id) - {user_id})
    return next((each for each in absorbed if accounts.status(db, each).totp_secret), None)


@dataclass
class SecondFactors:
    store: Store
    keyring: Keyring
    limits: LimitSettings
    audit: AuditLog

    def is_enrolled(self, user_id: str) -> bool:
        with self.store.reading() as db:
            return holder(db, user_id) is not None

    def codes_left(self, user_id: str) -> int:
        with self.store.reading() as db:
            return len(_RECOVERY.held_by(db, holder(db, user_id) or user_id))

    def offer(self, browser_id: str, user_id: str) -> pyotp.TOTP:
        """Returns a secret for this account to enrol, in this browser only.

        It stays the same for an hour, so a key that has been scanned outlasts a new sign-in.
        Signing the browser or the account out cancels it, since whoever held its session may
        have seen it.
        """
        name, fresh = f"{browser_id} {user_id}", self.keyring.seal(pyotp.random_base32())
        with self.store.writing() as db:
            if _ENROLMENTS.put(db, name, HOUR, fresh):
                if not _OFFERS.claim_slot(db, user_id, MOST_OFFERS, HOUR):
                    raise Refusal(Reason.RATE_LIMITED, f"{MOST_OFFERS} keys were offered this hour")
                keys = pending.of_account(user_id), pending.of_browser(browser_id)
                pending.watch(db, _ENROLMENTS, name, HOUR, keys)
            return pyotp.TOTP(self.keyring.unseal(_ENROLMENTS.peek(db, name) or fresh))

    def enrol(
        self,
        request: Request,
        browser_id: str,
        user_id: str,
        code: str,
        *,
        ends_sessions: bool = False,
    ) -> list[str]:
        """Turns the offered secret on if the code fits it, and returns the recovery codes.

        With `ends_sessions`, the same transaction ends all of the account's sessions and tokens.
        """
        with self.store.writing() as db:
            lock(db, f"account {user_id}")
            sealed = _ENROLMENTS.take(db, f"{browser_id} {user_id}")
            step = _step(self.keyring.unseal(sealed), _bare(code))
            if step is None or holder(db, user_id):
                raise Refusal(Reason.TWO_FACTOR_CODE_INVALID, "at enrolment")
            accounts.change(db, user_id, totp_secret=sealed, totp_step=step)
            if ends_sessions:
                merged = links.merged_accounts(db, user_id)
                sessions.end_of_accounts(db, merged, keep_pending=True)
                tokens.revoke_of_accounts(db, merged, keep_pending=True)
            change = turned("second_factor", on=True)
            self.audit.record_own(db, request, user_id, "turned the second factor on", **change)
            return _replace_recovery_codes(db, user_id)

    def new_recovery_codes(self, request: Request, user_id: str) -> list[str]:
        with self.store.writing() as db:
            self.audit.record_own(db, request, user_id, "made new recovery codes")
            return _replace_recovery_codes(db, holder(db, user_id) or user_id)

    def verify(self, user_id: str, code: str) -> None:
        """Uses up a TOTP or recovery code, or raises a Refusal.

        The try is counted before the code is checked, so that parallel guesses cannot pass the
        limit.
        """
        limits, code = self.limits, _bare(code)
        refund = spend(self.store, "code_tries", user_id, limits.code_tries, limits.code_window)
        with self.store.writing() as db:
            owner = holder(db, user_id) or user_id
            sealed = accounts.status(db, owner).totp_secret
            secret = self.keyring.unseal(sealed)
            if sealed and secret is None:
                logger.error(
                    "no secret_key opens a TOTP secret: list the old key, then authmw db rekey"
                )
            step = _step(secret, code)
            if step is not None:
                good = accounts.use_totp_step(db, owner, step)
            else:
                good = _use_recovery_code(db, owner, code)
        if not good:
            detail = f"for the account {for_log(user_id)}"
            raise Refusal(Reason.TWO_FACTOR_CODE_INVALID, detail, user_id=user_id)
        refund()

    def turn_off(self, request: Request, user_id: str) -> None:
        with self.store.writing() as db:
            if remove(db, user_id):
                what, change = "turned the second factor off", turned("second_factor", on=False)
                self.audit.record_own(db, request, user_id, what, **change)


def remove(db: Connection, user_id: str) -> bool:
    """Removes every second factor that guards the account. Returns False if there was none."""
    had_one = False
    while owner := holder(db, user_id):
        remove_own(db, owner)
        had_one = True
    return had_one


def pass_to_survivor(db: Connection, user_id: str) -> None:
    """Moves a merged account's second factor to the surviving account that it guards.

    Call it before deleting the merged account, or the survivor would be left unguarded.
    """
    for link in links.of_account(db, user_id):
        chosen = links.resolve(db, link.issuer, link.subject).chosen
        if chosen and chosen.user_id != user_id == holder(db, chosen.user_id):
            accounts.copy_totp(db, user_id, chosen.user_id)
            # A recovery code is hashed with the id of the account that made it. Keep that id in the
            # ticket's data, so that the code can still be checked.
            for data in _RECOVERY.held_by(db, user_id):
                named = data if " " in data else f"{data} {user_id}"
                _RECOVERY.transfer(db, user_id, data, chosen.user_id, named)


def _replace_recovery_codes(db: Connection, owner: str) -> list[str]:
    """Returns the new codes. Each has 120 bits, so a plain hash is safe to store."""
    codes = [secrets.token_hex(15) for _ in range(RECOVERY_CODES)]
    _RECOVERY.clear(db, owner)
    for number, code in enumerate(codes):
        _RECOVERY.put(db, f"{owner} {code}", FOR_GOOD, str(number), owner)
    return ["-".join(re.findall(".....", code)) for code in codes]


def _use_recovery_code(db: Connection, owner: str, code: str) -> bool:
    makers = {owner, *(data.partition(" ")[2] for data in _RECOVERY.held_by(db, owner))} - {""}
    return any(_RECOVERY.take(db, f"{maker} {code}", [owner]) is not None for maker in makers)


def remove_own(db: Connection, user_id: str) -> None:
    accounts.change(db, user_id, totp_secret=None)
    _RECOVERY.clear(db, user_id)


def _bare(code: str) -> str:
    return re.sub(r"[\s-]", "", code).lower()


def _step(secret: str | None, code: str) -> int | None:
    if not (secret and re.fullmatch("[0-9]{6}", code)):
        return None
    try:
        now = datetime.fromtimestamp(time.time(), UTC)
        return pyotp.TOTP(secret).verify_and_get_timecode(code, for_time=now, valid_window=1)
    except OTPVerificationError:
        return None
