"""The part of `authmw explain` that says which personal token it was given, and whose that is."""

import time
from urllib.parse import urlsplit

from authmw.cli.report import Report
from authmw.settings import Settings
from authmw.support.reasons import for_log
from authmw.support.token_format import is_well_formed


def explain_personal(report: Report, settings: Settings, text: str) -> str:
    """Reports on the token, and returns the host to try it under."""
    if settings.tokens is None:
        detail = "it is a personal token, and these settings have those off"
        report.stop("form", detail, "Add [tokens], or use the settings of the app that made it")
    from authmw.parts import parts_of
    from authmw.store.callers import read_token
    from authmw.tokens.issuing import digest_of

    report.add("form", True, "it is a personal token, so no issuer is asked about it")
    parts = parts_of(settings)
    if is_well_formed(text) and (found := read_token(parts.store, digest_of(text))):
        token = found[0]
        account = parts.directory.get(token.user_id)
        owner = for_log((account and account.email) or token.user_id)
        made = time.strftime("%Y-%m-%d %H:%M:%SZ", time.gmtime(token.created_at))
        host = urlsplit(token.base_url).netloc
        detail = f"{for_log(token.name)} belongs to {owner}, who made it for {host} at {made}"
        report.add("owner", True, f"{detail}. Its id is {token.id}")
        return host
    return parts.site.host
