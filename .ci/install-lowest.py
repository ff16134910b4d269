"""Installs the oldest version that pyproject.toml allows of each dependency."""

import subprocess
import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))
pins = [each.replace(">=", "==") for each in project["project"]["dependencies"]]
# The tests' own packages too, so that pip picks versions that go with the old ones.
others = project["dependency-groups"]["test"]
subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", *pins, *others], check=True)  # noqa: S603
