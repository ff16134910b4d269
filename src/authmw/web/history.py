"""Says in plain words what an event of the record was."""

from collections.abc import Callable

from authmw.records import AuditEvent
from authmw.settings.provider import OWN_LOGIN
from authmw.support.reasons import Reason
from authmw.web.words import words_for

_HEADLINES: dict[str, str] = {
    Reason.SIGNED_IN: "Signed in with {provider}",
    Reason.SIGNED_OUT: "Signed out",
    Reason.SSO_VOUCHED: "Got a one-time token for {client}",
    Reason.SSO_REDEEMED: "Signed in to {client} with a one-time token",
    Reason.LINKED: "Linked {provider}",
    Reason.MERGED: "The provider merged two of its accounts",
    Reason.MERGE_CYCLE: "A merge was ignored, because it would form a circle",
}


def in_plain_words(event: AuditEvent, label: Callable[[str], str]) -> tuple[str, str, str]:
    """Returns a headline, the reason for a failure as people are told it, and any further detail.

    `label` gives the name under which a provider is shown.
    """
    name = event.provider
    provider = "the app's own login" if name == OWN_LOGIN else name and label(name)
    if headline := _HEADLINES.get(event.reason):
        client = event.client or "another app"
        return headline.format(provider=provider or "a provider", client=client), "", event.detail
    if event.kind != "refusal":
        return event.detail[:1].upper() + event.detail[1:], "", ""
    # A later release may have stored a reason that this one does not know.
    reason = next((each for each in Reason if each == event.reason), None)
    told = words_for(reason, provider)[1] if reason else ""
    return f"Could not sign in{f' with {provider}' if provider else ''}", told, event.detail
