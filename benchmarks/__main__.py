"""Runs the benchmarks that are named, or all of them."""

import argparse
import importlib
import logging
import os
import platform

NAMES = ("tokens", "gateway", "sessions", "scale", "memory", "stalls", "servers")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(NAMES))
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"no benchmark is called {', '.join(unknown)}")
    logging.disable(logging.WARNING)  # A million refusals would measure the terminal.
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores")
    for name in names:
        importlib.import_module(f"benchmarks.{name}").main()


if __name__ == "__main__":
    main()
