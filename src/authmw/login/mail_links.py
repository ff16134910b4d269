"""The pages that our mails link to. A GET changes nothing, since mail scanners follow links."""

from dataclasses import dataclass

from authmw.accounts.availability import Availability
from authmw.accounts.confirmations import Confirmations
from authmw.accounts.invitations import Invitations
from authmw.login.flow import buttons
from authmw.pipeline.response import Response
from authmw.web.page import PageRequest


@dataclass
class MailLinks:
    availability: Availability
    invitations: Invitations
    confirmations: Confirmations

    def confirm(self, page: PageRequest) -> Response:
        """Lets an account's owner confirm a new link.

        It signs nobody in, so it cannot be used to skip the second factor.
        """
        token, page.next = page.query.need("token"), _next_in(page)
        if not page.is_post:
            link, earlier = self.confirmations.awaiting_confirmation(token)
            return page.render("confirm.html", link=link, earlier=earlier)
        keep = page.form.get("action") == "keep"
        link, is_made = self.confirmations.confirm(page.request, token, keep_earlier=keep)
        providers = buttons(page, [link.provider], next=page.next)
        return page.render("linked.html", needs_code=not is_made, providers=providers)

    def invitation(self, page: PageRequest) -> Response:
        token, page.next = page.query.need("token"), _next_in(page)
        account = self.invitations.invited(token)
        offered = self.availability.offered(page.request)
        providers = buttons(page, offered, invitation=token, next=page.next)
        return page.render("invitation.html", email=account.email, providers=providers)


def _next_in(page: PageRequest) -> str | None:
    return page.wanted if "next" in page.query else None
