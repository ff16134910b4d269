"""Tells the operator what was decided, and why."""

import logging
from ipaddress import IPv4Address, IPv6Address, ip_address

from authmw.core.reasons import Reason, Refusal, shown
from authmw.core.request import Request
from authmw.core.response import Response, refusal_response

logger = logging.getLogger("authmw")


def log(level: int, request: Request, reason: Reason, detail: str = "") -> None:
    """The query is left out, since it may hold a token."""
    if logger.isEnabledFor(level):
        logger.log(
            level,
            "%s: %s from %s%s",
            reason.value,
            shown(f"{request.method} {request.path}"),
            client_address(request) or "an unknown address",
            detail and f": {detail}",
            extra={"reason": reason.value},
        )


def refuse(request: Request, refusal: Refusal) -> Response:
    log(logging.WARNING, request, refusal.reason, refusal.detail)
    return refusal_response(refusal, debug=request.visit.settings.debug)


def client_address(request: Request) -> IPv4Address | IPv6Address | None:
    """The nearest address that is not a trusted proxy's. Callers can forge those further off."""
    proxies = request.visit.settings.trusted_proxies
    hops = (request.header("x-forwarded-for") or "").split(",")[-20:]
    address = None
    for hop in (request.peer or "", *reversed(hops)):
        try:
            address = ip_address(hop.strip().partition("%")[0])
        except ValueError:
            break
        address = getattr(address, "ipv4_mapped", None) or address
        if not any(address in network for network in proxies):
            break
    return address
