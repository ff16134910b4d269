"""wrk against one worker of a real server, bare and wrapped in turns, with the same token."""

import contextlib
import json
import os
import re
import shutil
import socket
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator

from authmw.testing import Issuer

ROUNDS = 15
SERVERS = {
    "FastAPI on uvicorn": "uvicorn benchmarks.served:fastapi_app --log-level warning --port {port}",
    "Flask on gunicorn": "gunicorn benchmarks.served:flask_app --log-level warning "
    "--no-control-socket --bind 127.0.0.1:{port}",
}


@contextlib.contextmanager
def serving(command: str, variables: dict[str, str]) -> Iterator[str]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    words = [sys.executable, "-m", *command.format(port=port).split()]
    with subprocess.Popen(words, env=os.environ | variables) as server:  # noqa: S603
        try:
            while server.poll() is None:
                with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                    break
                time.sleep(0.1)
            time.sleep(2)  # gunicorn listens before its worker has loaded the app.
            yield f"http://127.0.0.1:{port}/projects"
        finally:
            server.terminate()


def rate(wrk: str, url: str, token: str) -> float:
    words = [wrk, "-t1", "-c16", "-d1s", "-H", f"Authorization: Bearer {token}", url]
    output = subprocess.check_output(words, text=True)  # noqa: S603
    if "Non-2xx" in output:
        raise RuntimeError(f"The app refused requests:\n{output}")
    return float(re.findall(r"Requests/sec:\s*(\S+)", output)[0])


def main() -> None:
    if (wrk := shutil.which("wrk")) is None:
        sys.exit("\nThe servers benchmark needs wrk. On Debian: apt-get install wrk")
    issuer = Issuer()
    token, wrapping = issuer.token(), {"AUTHMW_ISSUERS": json.dumps({"bench": issuer.settings()})}
    print("\nRequests a second")
    for name, command in SERVERS.items():
        with serving(command, {}) as bare, serving(command, wrapping) as wrapped:
            pairs = [
                (rate(wrk, bare, token), rate(wrk, wrapped, token)) for _ in range(ROUNDS + 1)
            ][1:]
        without, behind = (statistics.median(each) for each in zip(*pairs, strict=True))
        ratio = statistics.median(second / first for first, second in pairs)
        print(
            f"  {name:20}{without:6.0f} bare {behind:6.0f} wrapped   wrapped / bare = {ratio:.2f}"
        )
