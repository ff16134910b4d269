"""The routes that senders POST to."""

import hashlib
from dataclasses import dataclass
from functools import partial

from authmw.pipeline.response import Response, json_response
from authmw.settings.webhook import WebhookSettings
from authmw.store.database import Store
from authmw.support.text import parse_json
from authmw.web.page import PageRequest
from authmw.web.router import Route, as_json
from authmw.webhooks.delivery import Delivery
from authmw.webhooks.events import Events, Incoming, read_logi, read_plain
from authmw.webhooks.signatures import Signatures, standard_headers

MAX_BODY = 1024 * 1024


@dataclass
class Receiver:
    store: Store
    delivery: Delivery
    events: Events
    name: str
    settings: WebhookSettings
    # The issuer whose subjects this webhook's events name.
    issuer: str | None

    def route(self) -> Route:
        receive = partial(self._receive, Signatures(self.settings))
        return Route(
            receive, ("POST",), as_json, for_browsers=False, pool="webhooks", max_body=MAX_BODY
        )

    def _receive(self, signatures: Signatures, page: PageRequest) -> Response:
        signatures.check(page.request, page.body)
        incoming = self._read(page)
        with self.store.writing() as db:
            self.events.apply(db, incoming)
        self.delivery.retry_due(self.name, but=incoming.event.id)
        self.delivery.offer(self.name, incoming.event.id)
        return json_response(200, {"status": "ok"})

    def _read(self, page: PageRequest) -> Incoming:
        name, kind, body = self.name, self.settings.kind, page.body
        if kind == "logi":
            return read_logi(name, self.issuer, parse_json(body))
        if kind == "standard":
            payload = parse_json(body)
            event_type = payload.get("type") if isinstance(payload, dict) else None
            return read_plain(name, standard_headers(page.request)[0], event_type, payload)
        text = page.form.get("payload", MAX_BODY) if body.startswith(b"payload=") else body
        event_type = page.request.header("x-github-event")
        # The event's id includes GitHub's delivery id, since two events can have the same body.
        # That header is not signed, so a replay can pass for a new event, and authmw itself must
        # never act on these events.
        ids = page.request.header("x-github-delivery"), hashlib.sha256(body).hexdigest()
        return read_plain(name, ".".join(filter(None, ids)), event_type, parse_json(text))
