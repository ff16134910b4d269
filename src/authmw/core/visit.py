"""What the middlewares of one stack tell each other about one request."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from authmw.core.reasons import Refusal
from authmw.core.response import Response
from authmw.records import AuditEvent
from authmw.settings import Settings

if TYPE_CHECKING:
    from authmw.core.request import Request

VISIT_KEY = "authmw.visit"


@dataclass(slots=True, eq=False, repr=False)
class Visit:
    settings: Settings
    view: "type[Request]"
    # A bit for each stage that has seen the request.
    stages: int = 0
    # The first verdict stands: once this is set, no step looks at credentials.
    settled: bool = False
    # A CORS preflight that the settings let through.
    preflight: bool = False
    # The gateway's signature was checked, so its headers stay.
    signed: bool = False
    # Why the caller is anonymous, for whoever refuses them later.
    why: Refusal | None = None
    # `why` was a refusal, and only a public path let the request go on.
    excused: bool = False
    # Said in the log, beside whoever is admitted.
    remark: str = ""
    # Set where people can sign in: a browser's answer to a refusal, if it has one.
    entrance: "Callable[[Request, Refusal], Response | None] | None" = None
    # Not yet given to the audit hook.
    refused: AuditEvent | None = None

    def belongs_to(self, settings: Settings) -> bool:
        return self.settings is settings or self.settings == settings
