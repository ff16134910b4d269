"""Runs the benchmarks that are named, or all of them."""

import argparse
import importlib
import logging
import os
import platform
import subprocess
import sys

NAMES = (
    "tokens",
    "gateway",
    "sessions",
    "sign_in",
    "rules",
    "scale",
    "memory",
    "stalls",
    "servers",
    "forward_auth",
    "admin",
    "million",
    "record",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(NAMES))
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"no benchmark is called {', '.join(unknown)}")
    if len(names) == 1:
        logging.disable(logging.WARNING)  # A million refusals would measure the terminal.
        importlib.import_module(f"benchmarks.{names[0]}").main()
        return
    machine = f"{platform.machine()}, {os.cpu_count()} cores"
    print(f"Python {platform.python_version()}, {machine}", flush=True)
    for name in names:  # A process for each, or one's freed memory and imports would help the next.
        if status := subprocess.call([sys.executable, "-m", "benchmarks", name]):  # noqa: S603
            sys.exit(status)


if __name__ == "__main__":
    main()
