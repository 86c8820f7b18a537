"""Names that a user writes whole, or as globs."""

from fnmatch import fnmatchcase


def matches(name: str, pattern: str) -> bool:
    return name == pattern or fnmatchcase(name, pattern)  # CAD names hold brackets of their own
