"""Answers liveness, readiness and logi's signed probe, before any credential is looked at."""

import logging
import time
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime

from authmw.pipeline.chain import Step
from authmw.pipeline.log import log
from authmw.pipeline.refusals import refuse
from authmw.pipeline.request import Request
from authmw.pipeline.response import RETRY_AFTER, Response, json_response
from authmw.pipeline.results import NOT_MINE, Answered, Result
from authmw.settings.fields import reveal
from authmw.settings.sections import HealthSettings
from authmw.support.mac import Mac, clock_problem
from authmw.support.reasons import Reason, Refusal, for_log, retry_after
from authmw.support.runtime import Runtime

MAX_SKEW = 300
# Maps the settings key of each way in to whether it could admit someone now.
Readiness = Callable[[Runtime], Awaitable[dict[str, bool]]]


class HealthStep(Step):
    def __init__(self, settings: HealthSettings, readiness: Readiness) -> None:
        self._client_id = settings.client_id
        self._mac = Mac(reveal(settings.secret or ()))
        self._release = {"release": settings.release} if settings.release else {}
        self._readiness = readiness
        self.paths: dict[str, Callable[[Request], Awaitable[Response]]] = {}
        if settings.path:
            self.paths[settings.path] = self._live
            self.paths[f"{settings.path.rstrip('/')}/ready"] = self._ready
        if settings.secret:
            self.paths[settings.probe_path] = self._logi

    async def run(self, request: Request) -> Result:
        if request.is_websocket:
            return NOT_MINE
        return Answered(lambda: self._respond(request))

    async def _respond(self, request: Request) -> Response:
        try:
            if request.method not in ("GET", "HEAD"):
                raise Refusal(Reason.METHOD_NOT_ALLOWED, headers=(("Allow", "GET, HEAD"),))
            response = await self.paths[request.path](request)
        except Refusal as refusal:
            return refuse(request, refusal)
        log(logging.DEBUG, request, Reason.PROBE_ANSWERED)
        return response

    async def _live(self, request: Request) -> Response:
        return json_response(200, {"status": "ok"} | self._release)

    async def _ready(self, request: Request) -> Response:
        """Answers 503 only if every way in is down, so one issuer's outage stops no other."""
        ways = await self._readiness(request.runtime)
        checks = {name: "ok" if works else "down" for name, works in ways.items()}
        status = "ok" if all(ways.values()) else "degraded" if any(ways.values()) else "down"
        content = {"status": status, "checks": checks, **self._release}
        if status == "down":
            return json_response(503, content, retry_after(RETRY_AFTER))
        return json_response(200, content)

    async def _logi(self, request: Request) -> Response:
        timestamp = request.header("x-logi-timestamp") or ""
        client_id = request.header("x-logi-client-id")
        if problem := clock_problem(timestamp, MAX_SKEW):
            raise Refusal(Reason.PROBE_TIMESTAMP, problem)
        if client_id != self._client_id:
            raise Refusal(Reason.PROBE_CLIENT, f"{for_log(client_id)} is not health.client_id")
        signed = f"{int(timestamp)}.{client_id}".encode()
        if not self._mac.verify(signed, request.header("x-logi-signature") or ""):
            raise Refusal(Reason.PROBE_SIGNATURE, "compare health.secret with logi's console")
        content = {
            "status": "ok",
            "client_id": client_id,
            "timestamp": f"{datetime.fromtimestamp(time.time(), UTC):%Y-%m-%dT%H:%M:%SZ}",
            "sdk_version": "logi-rp-integrate/1.0",
        }
        return json_response(200, content)
