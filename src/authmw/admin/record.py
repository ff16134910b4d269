"""The admin pages of the record: its search, and a download of what the search finds."""

from collections.abc import Callable
from dataclasses import dataclass

from authmw.admin.request import AdminRequest
from authmw.manage import Accounts, Activity
from authmw.manage.naming import ExactId
from authmw.manage.operations import as_json_line
from authmw.pipeline.response import Response
from authmw.records import AuditEvent, AuditKind
from authmw.support.reasons import Reason, Refusal
from authmw.support.text import is_id

# A response is built in memory, so a download has at most this many rows.
MOST_EXPORTED = 2000
_KINDS: dict[AuditKind, str] = {
    "sign_in": "Sign-ins",
    "refusal": "Failed sign-ins",
    "sign_out": "Sign-outs",
    "admin": "Changes by admins",
    "account": "Other changes to accounts",
    "link": "Links",
    "merge": "Merges",
}
_DOWNLOAD = (
    ("Content-Type", "application/jsonl"),
    ("Content-Disposition", 'attachment; filename="record.jsonl"'),
    ("X-Content-Type-Options", "nosniff"),
)


@dataclass(frozen=True)
class _Search:
    """What the query asks for. The fields have the names of its parameters."""

    q: str
    kind: str
    user: str

    @classmethod
    def of(cls, admin: AdminRequest, kind: str) -> "_Search":
        query = admin.page.query
        asked = cls(query.get("q"), kind or query.get("kind"), query.get("user"))
        if asked.kind not in ("", *_KINDS) or (asked.user and not is_id(asked.user)):
            raise Refusal(Reason.BAD_REQUEST, "no such kind, or user is not an id")
        return asked

    def finder(self, admin: AdminRequest) -> Callable[[int, int], list[AuditEvent]]:
        record, kinds = admin.manager(Activity), [each for each in _KINDS if each == self.kind]
        user_id = ExactId(self.user) if self.user else None
        return lambda offset, limit: record.search(
            self.q, user_id=user_id, kinds=kinds, offset=offset, limit=limit
        )


def record_page(admin: AdminRequest, kind: str = "") -> Response:
    asked = _Search.of(admin, kind)
    return admin.render(
        "record",
        asked=vars(asked),
        kinds=_KINDS,
        person=admin.manager(Accounts).get(asked.user),
        keep_for=admin.settings.activity.keep_for,
        most_exported=MOST_EXPORTED,
        **admin.paged(asked.finder(admin)),
    )


def failures_page(admin: AdminRequest) -> Response:
    return record_page(admin, "refusal")


def changes_page(admin: AdminRequest) -> Response:
    return record_page(admin, "admin")


def export(admin: AdminRequest) -> Response:
    newest = _Search.of(admin, "").finder(admin)(0, MOST_EXPORTED)
    return Response(200, _DOWNLOAD, "".join(map(as_json_line, reversed(newest))).encode())
