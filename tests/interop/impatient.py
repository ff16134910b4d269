"""Someone on a slow line who double-clicks, reloads and goes Back, and what that must not do."""

import time
from collections import Counter
from urllib.parse import parse_qs

from authmw.manage import Activity
from tests.interop.steps import sees

LATENCY_MS, BETWEEN_CLICKS_MS = 300, 150
# What a page shows that could be lost: recovery codes, a key, a token or an invitation's link.
SECRETS = "main code:not(#reason)"


class Impatient:
    def __init__(self, tab, app, inbox, sent):
        """`sent` is a set that gets the name of each form that has been sent."""
        self.tab, self._app, self._inbox, self._sent = tab, app, inbox, sent
        self._posts, self._not_pages = [], []
        self._network = tab.context.new_cdp_session(tab)
        self._network.send("Network.enable")
        tab.on("request", lambda each: each.method == "POST" and self._posts.append(each))
        tab.on("response", self._note_type)

    def send(self, button, title, *, mails=0):
        """Sends the form of this button, which must lead to the page with this title.

        Returns the secrets that the page shows, and the notice at its top.
        """
        tab = self.tab
        pressed = tab.get_by_role("button", name=button, exact=True)
        form_title, rows, mailed = tab.inner_text("h1"), self._rows(), len(self._inbox.messages)
        self._double_click(pressed)
        sees(tab, title)
        first, second = self._posts
        assert first.post_data == second.post_data
        self._sent.add(parse_qs(first.post_data).get("action", [button])[0])
        url, secrets = tab.url, tab.locator(SECRETS).all_inner_texts()
        notice, done = "".join(tab.locator("#notice").all_inner_texts()), self._rows()
        assert max((done - rows).values(), default=1) == 1, f"{form_title}: done twice"

        tab.reload()
        sees(tab, title)
        assert tab.locator(SECRETS).all_inner_texts() == secrets
        tab.go_back()
        assert tab.locator("h1").count() == 1
        tab.goto(url)
        sees(tab, title)
        assert tab.locator(SECRETS).all_inner_texts() == secrets

        assert len(self._posts) == 2
        # Back to a mail's link that has been used is refused, and the record may say so.
        assert {kind for kind, *_ in self._rows() - done} <= {"refusal"}
        assert len(self._inbox.messages) == mailed + mails
        assert self._not_pages == []
        return secrets, notice

    def _double_click(self, button):
        button.scroll_into_view_if_needed()
        box, tab = button.bounding_box(), self.tab
        middle = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        self._posts.clear()
        self._set_latency(LATENCY_MS)
        with tab.expect_event("load"):
            tab.mouse.click(*middle)
            time.sleep(BETWEEN_CLICKS_MS / 1000)
            tab.mouse.click(*middle)
        self._set_latency(0)

    def _set_latency(self, milliseconds):
        unlimited = {"offline": False, "downloadThroughput": -1, "uploadThroughput": -1}
        self._network.send(
            "Network.emulateNetworkConditions", unlimited | {"latency": milliseconds}
        )

    def _note_type(self, response):
        is_shown = response.request.is_navigation_request() and response.status // 100 != 3
        if is_shown and not response.headers.get("content-type", "").startswith("text/html"):
            self._not_pages.append(response.url)

    def _rows(self):
        """Counts the record's rows of each kind, failures included."""
        events = Activity(self._app.settings).search(limit=1000)
        return Counter((each.kind, each.reason, each.detail, each.user_id) for each in events)
