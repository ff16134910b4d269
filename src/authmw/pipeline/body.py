"""Reads a request's body within a limit, without taking it from the app."""

from authmw.pipeline.request import Request
from authmw.pipeline.spool import IN_MEMORY, NO_BODY, Spool
from authmw.support.reasons import Reason, Refusal

EMPTY_DIGEST = NO_BODY.digest.hexdigest()


class LostBody(Refusal):
    """The body is lost, so the request cannot go on to the app, even on a public path."""


def parse_length(text: str) -> int:
    if not (text.isascii() and text.strip(" \t").isdigit() and len(text) < 100):
        raise Refusal(Reason.BODY_INCOMPLETE, "Content-Length is not a number")
    return int(text)


async def hash_body(request: Request, limit: int) -> str:
    """Returns the body's SHA-256 in hex, and keeps the bytes in `request.spool`."""
    if (length := request.header("content-length")) and parse_length(length) > limit:
        raise _too_large(limit)
    if not (chunk := await request.read_chunk()):
        request.spool = NO_BODY
        return EMPTY_DIGEST
    spool = request.spool = Spool()
    while chunk:
        if spool.size + len(chunk) <= IN_MEMORY:
            spool.write(chunk)
        else:
            try:
                await request.runtime.run("disk", spool.write, chunk)
            except OSError as error:
                raise LostBody(Reason.UNAVAILABLE, f"cannot spool the body: {error}") from None
        if spool.size > limit:
            raise _too_large(limit)
        chunk = await request.read_chunk()
    spool.complete = True
    return spool.digest.hexdigest()


async def read_body(request: Request, limit: int) -> bytes:
    """Returns the body, which the gateway's step may have read. `limit` is at most 1 MiB."""
    if request.spool is None:
        await hash_body(request, limit)
    spool = request.spool
    if spool is None or not spool.complete or spool.size > limit:
        raise _too_large(limit)
    return spool.read_at(0)


def _too_large(limit: int) -> Refusal:
    return Refusal(Reason.BODY_TOO_LARGE, f"the limit is {limit} bytes")
