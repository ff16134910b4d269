"""Sign-in with a code by mail. `login/mail_code.py` serves its pages, at the callback's URL."""

from authmw.providers.base import Person, Provider
from authmw.settings.emails import fold
from authmw.support.text import with_query


class Mailbox(Provider):
    def authorize_url(
        self, redirect_uri: str, state: str, challenge: str, nonce: str | None, **params: str
    ) -> str:
        return with_query(redirect_uri, state=state)

    def owner_of(self, email: str) -> Person:
        """Returns the person who has just entered the code that was mailed to this email."""
        person = self.person(
            fold(email), email, claims={}, verified=True, may_match=True, by_mail=True
        )
        self.check(person.claims)
        return person
