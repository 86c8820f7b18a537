"""What a test may need from the machine."""

import os
import shutil
from pathlib import Path

import pytest

REPOSITORY = Path(__file__).parent.parent.parent
SHARED = Path(os.environ.get("CAVEBAKE_TEST_DATA", REPOSITORY.parent / "shared"))
FIXTURES = Path(__file__).parent.parent / "fixtures"


def lacking(what):
    """Skip; but CI has every system package and the test data, so there it is a failure."""
    (pytest.fail if os.environ.get("CAVEBAKE_REQUIRE_SYSTEM") else pytest.skip)(what)


def shared(name):
    if not (SHARED / name).exists():
        lacking(f"the third-party file {name} is absent; see docs/development.md")
    return SHARED / name


def program(name, package):
    if not shutil.which(name):
        lacking(f"needs {name}: sudo apt-get install {package}")
    return name
