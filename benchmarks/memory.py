"""Memory under a flood of distinct tokens, good and then junk. It reads /proc, so needs Linux."""

import os
import secrets
from pathlib import Path
from typing import Any

from authmw import Identity, Settings, get_identity, wsgi
from authmw.testing import Issuer
from benchmarks.harness import time_wsgi, wsgi_app

BATCH = 5000


def resident() -> str:
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return f"{pages * os.sysconf('SC_PAGE_SIZE') / 1e6:.0f} MB"


def main() -> None:
    issuer = Issuer(algorithm="ES256")  # Quick to mint with.
    seen: list[Identity] = []

    def app(environ: Any, start_response: Any) -> list[bytes]:
        seen.append(get_identity(environ))
        return wsgi_app(environ, start_response)

    wrapped = wsgi.AuthMiddleware(app, Settings(_isolated=True, issuers={"t": issuer.settings()}))
    print(f"\nResident memory, from {resident()}")
    for done in range(BATCH, 100_001, BATCH):
        seen.clear()
        good = [{"Authorization": f"Bearer {issuer.token(f'{done}-{n}')}"} for n in range(BATCH)]
        time_wsgi(wrapped, good)
        if done in (20_000, 50_000, 100_000):
            print(f"  after {done:,} distinct tokens: {resident()}")
    unsigned = issuer.token().rpartition(".")[0]
    for done in range(BATCH, 1_000_001, BATCH):
        # One in fifty looks real, and fails only at its signature.
        junk = (secrets.token_urlsafe(64) for _ in range(BATCH))
        texts = (text if n % 50 else f"{unsigned}.{text}" for n, text in enumerate(junk))
        time_wsgi(wrapped, ({"Authorization": f"Bearer {text}"} for text in texts), 401)
        if done in (100_000, 1_000_000):
            print(f"  after {done:,} junk ones: {resident()}")
    time_wsgi(wrapped, good)
    # The cache hands out the very same object.
    kept = sum(before is after for before, after in zip(seen[:BATCH], seen[BATCH:], strict=True))
    print(f"  still cached, of the last {BATCH:,} good tokens: {kept:,}")
