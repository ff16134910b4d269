"""Decides all that a sign-in leads to, from its facts. It reads and writes nothing."""

import contextlib
from dataclasses import dataclass, replace
from enum import Enum, StrEnum, auto

from authmw.accounts import admission, emails
from authmw.accounts.admission import AccountState
from authmw.accounts.effects import (
    AddLink,
    ClaimAccount,
    CopyUser,
    CreateAccount,
    Effect,
    EndDispute,
    KeepClaims,
    KeepProfile,
    MoveEmail,
    NameAccount,
    PauseTokens,
    ProveEmail,
    RecordSource,
    RemoveLink,
    UseInvitation,
    UseLink,
)
from authmw.accounts.facts import AccountFacts, Facts, Policy, SignIn, has_email
from authmw.accounts.linking import link_for
from authmw.accounts.profiles import profile_of
from authmw.identity import Identity, evolve
from authmw.oidc.claims import roles_in
from authmw.providers.base import Person
from authmw.records import Account
from authmw.settings.provider import OWN_LOGIN
from authmw.store.emails import Source
from authmw.store.links import Link, Resolved
from authmw.support.reasons import Reason, Refusal, for_log


class Outcome(StrEnum):
    """What follows once the effects are stored.

    A paused sign-in stores its outcome's value, so the values of the prompts must not change.
    """

    SIGNED_IN = auto()
    # The account's owner is asked by mail whether the link may be made.
    ASK_OWNER = auto()
    ASK_FIELDS = "fields"
    # The person is shown the account's earlier ways in, and says whether they are theirs.
    ASK_EARLIER = "earlier"
    ASK_CODE = "second_factor"
    ASK_ENROLMENT = "enrolment"


@dataclass(frozen=True, repr=False)
class Decision:
    outcome: Outcome | Refusal
    effects: tuple[Effect, ...] = ()
    # The account as it will be after the effects.
    account: Account | None = None
    # The person as the app's hooks see them. It is None if the decision is a refusal.
    identity: Identity | None = None
    # With ASK_EARLIER: the links to show, and whether the app's own login has sessions too.
    earlier: tuple[Link, ...] = ()
    has_own_login: bool = False

    @property
    def is_prompt(self) -> bool:
        outcome = self.outcome
        return isinstance(outcome, Outcome) and outcome not in (
            Outcome.SIGNED_IN,
            Outcome.ASK_OWNER,
        )

    @property
    def creates(self) -> CreateAccount | None:
        return next((each for each in self.effects if isinstance(each, CreateAccount)), None)


class _Claim(Enum):
    """The ground on which a person claims an account."""

    LINK = auto()
    CONFIRMATION = auto()
    # The person has shown that the account's mailbox is theirs: by a code, an invitation or
    # `link_by_email`.
    MAILBOX = auto()
    # A provider says that the person has the account's email. The account's owner must confirm it.
    HEARSAY = auto()
    NEW = auto()


def decide(sign_in: SignIn, facts: Facts, policy: Policy, veto: Refusal | None = None) -> Decision:
    """Decides the outcome of a sign-in, and every change that goes with it.

    The caller shows a first decision to the app's hooks, then decides again with their refusal, if
    any, as `veto`.
    """
    person = sign_in.person
    try:
        _check_provider(person, policy)
        claim, target = _choose(sign_in, facts, policy)
        if claim is _Claim.NEW or target is None:
            decision = _sign_up(sign_in, target, facts, policy)
        elif claim is _Claim.HEARSAY:
            known = target if facts.linked else None
            identity, _ = _admit(sign_in, known, facts, policy)
            decision = Decision(Outcome.ASK_OWNER, (), target.account, identity)
        else:
            decision = _enter(sign_in, claim, target, facts, policy)
    except Refusal as refusal:
        decision = Decision(refusal)
    decision = _with_news(Decision(veto) if veto else decision, person, facts, policy)
    return replace(
        decision, effects=decision.effects + _for_tokens(decision, person, facts, policy)
    )


def decide_link(
    person: Person, facts: Facts, policy: Policy, *, by_mail: bool, veto: Refusal | None = None
) -> Decision:
    """Decides whether someone who is signed in may link another provider to their account.

    `by_mail` is true if their session began with a mailed code.
    """
    try:
        if (target := facts.wanted) is None:
            raise Refusal(Reason.STATE_MISMATCH, "the account that asked for the link is gone")
        _check_provider(person, policy)
        identity, _ = _admit(SignIn(person, passed_for=target.id), target, facts, policy)
        if by_mail:
            emails.check_no_other_subject(person.issuer, person.subject, target, policy)
        link = _check_not_taken(link_for(person, target.id), facts, "from the account page")
        effects = *emails.copy_user(target, policy), link
        decision = Decision(Outcome.SIGNED_IN, effects, target.account, identity)
    except Refusal as refusal:
        decision = Decision(refusal)
    # Only a sign-in removes an obsolete link, which is one that a sign-up has begun or one that is
    # keyed by a former email.
    facts = replace(facts, obsolete=None)
    return _with_news(Decision(veto) if veto else decision, person, facts, policy)


def decide_admin_link(link: Link, target: AccountFacts, policy: Policy) -> list[Effect]:
    """Returns the effects of a link that an admin makes.

    Linking the subject that put the email in dispute ends the dispute, because the admin is saying
    that both subjects are one person.
    """
    effects = [*emails.copy_user(target, policy), AddLink(link, ""), ClaimAccount(target.id)]
    if target.email.disputes.get(link.issuer) == link.subject:
        effects.append(EndDispute(target.id, link.issuer))
    return effects


def decide_refresh(person: Person, facts: Facts, policy: Policy) -> list[Effect]:
    """Returns the effects of a refresh that has brought a new email. It never ends a dispute."""
    effects = emails.disputes(person, facts, policy, None)
    linked, own = facts.linked, facts.found.own
    # If the claims no longer pass the provider's checks, the account keeps its email. The session
    # is refused the next time that it is loaded.
    with contextlib.suppress(Refusal):
        _check_provider(person, policy)
        if linked and own and own.user_id == linked.id and own.state == "active":
            effects += emails.follow(person, linked, facts.same_email, policy)
    return effects


def _check_provider(person: Person, policy: Policy) -> None:
    if provider := policy.providers.get(person.provider):
        provider.check(person.claims)


def _choose(sign_in: SignIn, facts: Facts, policy: Policy) -> tuple[_Claim, AccountFacts | None]:
    """Returns the person's strongest claim and the account that it is on, or raises a Refusal."""
    person, linked = sign_in.person, facts.linked
    if person.provider == OWN_LOGIN and linked is None:
        raise Refusal(Reason.ACCESS_DENIED, f"the directory has no {for_log(person.subject)}")
    if sign_in.invitation and facts.wanted is None:
        raise Refusal(Reason.MAIL_LINK_INVALID, "the invitation is unknown, used or expired")
    if facts.missing:
        _admit(sign_in, None, facts, policy)
    if invited := facts.wanted:
        if has_email(invited.account, person.email) and not (linked and linked.id == invited.id):
            _check_is_alone_there(person, invited, policy)
        emails.check_opens(invited, policy)
        if person.by_mail and not emails.opens(person.proven_email, invited):
            raise Refusal(Reason.ACCESS_DENIED, "the invitation is for another email")
        return _Claim.MAILBOX, invited
    if linked and not facts.found.suspended:
        if policy.is_keyed_by_email(person.provider) and has_email(linked.account, person.subject):
            emails.check_opens(linked, policy)
        return _Claim.MAILBOX if person.by_mail else _Claim.LINK, linked
    target = facts.confirmed or linked or (None if facts.unfinished else facts.same_email)
    if target and target.account.email:
        if not linked:
            _check_is_alone_there(person, target, policy)
        emails.check_opens(target, policy)
    if facts.confirmed:
        return _Claim.CONFIRMATION, target
    if not (linked or facts.unfinished) and person.email_problem:
        raise Refusal(Reason(person.email_problem))
    if target is None:
        return _Claim.NEW, facts.unfinished
    has_mailbox = person.may_match and emails.opens(person.proven_email, target)
    return _Claim.MAILBOX if has_mailbox else _Claim.HEARSAY, target


def _check_is_alone_there(person: Person, target: AccountFacts, policy: Policy) -> None:
    if not policy.is_keyed_by_email(person.provider):
        emails.check_no_other_subject(person.issuer, person.subject, target, policy)


def _admit(
    sign_in: SignIn, target: AccountFacts | None, facts: Facts, policy: Policy
) -> tuple[Identity, Outcome | None]:
    """Runs admission. Returns the identity for the hooks, and any prompt for a second factor.

    Raises admission's Refusal if the person may not come in.
    """
    person, account = sign_in.person, target.account if target else None
    identity = identity_of(person, None if target and target.is_withdrawn else account, policy)
    is_voucher = target and emails.voucher(target) == Source(person.issuer, person.subject)
    is_new_email = person.email and not has_email(account, person.email)
    if is_new_email and (is_voucher or person.provider == OWN_LOGIN):
        identity = evolve(identity, email=person.email, email_verified=person.email_verified)
    candidates = (each for each in (target, facts.linked, facts.unfinished) if each)
    state = AccountState(
        Resolved("", None, None),
        account.id if account else facts.missing,
        account,
        policy.providers.get(person.provider),
        disabled=facts.disabled or next((c.id for c in candidates if c.status.disabled), None),
        is_missing=facts.missing is not None,
        owes_second_factor=bool(
            target and target.guard and sign_in.passed_for not in (target.id, target.guard)
        ),
        must_enrol=bool(target and policy.requires_second_factor and not target.guard),
        email_is_proven=policy.proves_emails,
    )
    with contextlib.suppress(admission.SecondFactorOwed):
        admission.admit(identity, state)
        return identity, None
    return identity, Outcome.ASK_ENROLMENT if state.must_enrol else Outcome.ASK_CODE


def _sign_up(
    sign_in: SignIn, unfinished: AccountFacts | None, facts: Facts, policy: Policy
) -> Decision:
    person = sign_in.person
    identity, _ = _admit(sign_in, None, facts, policy)
    if unfinished is None and not sign_in.fields.keys() >= set(policy.field_names):
        return Decision(Outcome.ASK_FIELDS, identity=identity)
    new = Account(
        id=facts.new_id,
        email=person.proven_email,
        name=person.name,
        provider=person.provider,
        fields=sign_in.fields,
    )
    account = unfinished.account if unfinished else new
    effects: list[Effect] = [
        CreateAccount(account, link_for(person, account.id), policy.owns_accounts),
        RecordSource(account.id, Source(person.issuer, person.subject)),
    ]
    if person.may_match and has_email(account, person.proven_email):
        effects.append(ProveEmail(account.id, keeps_earlier=True))
    outcome = Outcome.ASK_ENROLMENT if policy.requires_second_factor else Outcome.SIGNED_IN
    return Decision(outcome, (*effects,), account, identity)


def _enter(
    sign_in: SignIn, claim: _Claim, target: AccountFacts, facts: Facts, policy: Policy
) -> Decision:
    person, account = sign_in.person, target.account
    identity, prompt = _admit(sign_in, target, facts, policy)
    effects = emails.copy_user(target, policy)
    is_proven = target.status.mail_proven and CopyUser(account, True) not in effects
    if claim is _Claim.MAILBOX and not is_proven:
        theirs = facts.found.own, facts.found.chosen
        active = (link for link in target.links if link.state == "active" and link not in theirs)
        earlier = tuple(link for link in active if RemoveLink(link) not in effects)
        # Ask before suspending the earlier ways in. The real owner may just be trying a mailed
        # code, and must not lose their usual way in for that.
        if person.by_mail and sign_in.keeps_earlier is None and (earlier or facts.has_own_login):
            return Decision(
                Outcome.ASK_EARLIER, (), account, identity, earlier, facts.has_own_login
            )
        # The email counts as proven before the second factor is asked for. That way, someone who
        # registered the email first loses access even if they have set up a second factor.
        effects.append(ProveEmail(account.id, keeps_earlier=bool(sign_in.keeps_earlier)))
    if prompt:
        return Decision(prompt, (*effects,), account, identity)
    if person.provider != OWN_LOGIN:
        effects += _link(sign_in, claim, target, facts)
    if target.is_withdrawn is not None:
        effects.append(ClaimAccount(account.id))
        if policy.owns_accounts and person.name and not account.name:
            effects.append(NameAccount(account.id, person.name))
            account = replace(account, name=person.name)
    own = facts.found.own
    if own is None or own.user_id == account.id or RemoveLink(own) in effects:
        effects += emails.follow(person, target, facts.same_email, policy)
    if moved := next((each for each in effects if isinstance(each, MoveEmail)), None):
        account = replace(account, email=moved.email)
    return Decision(Outcome.SIGNED_IN, (*effects,), account, identity)


def _link(sign_in: SignIn, claim: _Claim, target: AccountFacts, facts: Facts) -> list[Effect]:
    """Returns the effects that give the person an active link to the account, marked as used."""
    link, own, linked = link_for(sign_in.person, target.id), facts.found.own, facts.linked
    if claim is _Claim.LINK and own:
        return [UseLink(link)]
    if not sign_in.invitation:
        return [_check_not_taken(link, facts, "at sign-in"), UseLink(link)]
    # An invitation may move the person's link away from another account, but only if that account
    # has no other link, no email and no second factor.
    is_bare = linked and linked.links == (own,) and not (linked.account.email or linked.guard)
    if own and is_bare and own.state == "active" and own.user_id != target.id:
        moved = [RemoveLink(own), AddLink(link, "invited")]
    else:
        moved = [_check_not_taken(link, facts, "invited")]
    return [UseInvitation(sign_in.invitation), *moved, UseLink(link)]


def _check_not_taken(link: Link, facts: Facts, how: str) -> Effect:
    if facts.linked and facts.linked.id != link.user_id:
        raise Refusal(Reason.LINK_TAKEN, f"it opens the account {for_log(facts.linked.id)}")
    return AddLink(link, how)


def _with_news(decision: Decision, person: Person, facts: Facts, policy: Policy) -> Decision:
    """Adds the effects of what the provider has reported, such as a dispute or new claims.

    They are stored even if the person is refused.
    """
    before = [RemoveLink(facts.obsolete)] if facts.obsolete else []
    is_linked = decision.outcome is Outcome.SIGNED_IN or decision.creates is not None
    entered = decision.account.id if decision.account and is_linked else None
    after = emails.disputes(person, facts, policy, entered)
    claims = admission.claims_to_keep(policy.providers.get(person.provider), person.claims)
    if claims and (is_linked or facts.found.own):
        after.append(KeepClaims(person.issuer, person.subject, claims))
    return replace(decision, effects=(*before, *decision.effects, *after))


def _for_tokens(
    decision: Decision, person: Person, facts: Facts, policy: Policy
) -> tuple[Effect, ...]:
    """Returns the effect by which the personal tokens of the person's link follow this sign-in."""
    if policy.tokens_for is None or person.provider == OWN_LOGIN:
        return ()
    key = person.issuer, person.subject, policy.tokens_for
    if decision.outcome is Outcome.SIGNED_IN:
        profile = profile_of(identity_of(person, decision.account, policy))
        return (KeepProfile(*key, profile, person.tokens.get("claims_at")),)
    is_refused = isinstance(decision.outcome, Refusal) and facts.found.own
    return (PauseTokens(*key),) if is_refused else ()


def identity_of(person: Person, account: Account | None, policy: Policy) -> Identity:
    """Returns the person's identity. With an account, only its email counts as verified."""
    provider = policy.providers.get(person.provider)
    email, verified = person.email, person.email_verified
    if account and policy.proves_emails:
        email, verified = account.email or email, bool(account.email)
    return Identity(
        method="session",
        issuer=person.issuer,
        subject=person.subject,
        user_id=account.id if account else None,
        email=email,
        email_verified=verified,
        name=person.name or (account.name if account else None),
        first_name=person.first_name,
        last_name=person.last_name,
        claims=person.claims,
        roles=roles_in(person.claims, provider.settings.roles_claim if provider else ()),
    )
