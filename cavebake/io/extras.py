"""Libraries that an install may lack: the extras, and on a render node those of the pipeline."""

import importlib.util
import re
from pathlib import Path

from cavebake.errors import UserError

NODE_REQUIREMENTS = Path(__file__).parent.parent / "node-requirements.txt"


def require_extra(module: str, extra: str, what: str, package: str | None = None) -> None:
    """`what` begins the sentence."""
    if importlib.util.find_spec(module) is None:
        raise UserError(f"{what} needs the `{extra}` extra. Run `pip install {package or module}`.")


def describe_missing(error: ModuleNotFoundError) -> str:
    """For an install made with --no-deps."""
    from importlib import metadata  # slow to load

    module = (error.name or "").partition(".")[0]
    if module in ("", "cavebake"):  # no install mends that
        raise error
    remedy = "Run `pip install cavebake`, which adds every dependency."
    packages = re.findall(r"(?m)^[\w-]+", NODE_REQUIREMENTS.read_text(encoding="utf-8"))
    try:
        for package in packages:
            metadata.version(package)
    except metadata.PackageNotFoundError:
        remedy += f' A render node needs only `pip install -r "{NODE_REQUIREMENTS}"`.'
    return f"This needs {module}, which is not installed. {remedy}"
