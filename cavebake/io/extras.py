"""Libraries that are large, and so installed only on request."""

import importlib.util

from cavebake.errors import UserError


def require_extra(module: str, extra: str, what: str, package: str | None = None) -> None:
    """`what` begins the sentence."""
    if importlib.util.find_spec(module) is None:
        raise UserError(f"{what} needs the `{extra}` extra. Run `pip install {package or module}`.")
