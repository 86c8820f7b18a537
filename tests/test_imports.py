"""Data flows one way, and the runtime stays thin."""

import ast

import pytest

from support.system import REPOSITORY

FORBIDDEN = {
    "cavebake": ("cavebake.pipeline", "cavebake.runtime", "OpenGL", "trimesh", "doit", "scipy"),
    "pipeline": ("cavebake.runtime", "OpenGL", "glfw"),
    "runtime": ("cavebake.pipeline", "cavebake.rays", "trimesh", "doit", "scipy", "numba"),
}


def imported(path):
    package = ["cavebake", *path.relative_to(REPOSITORY).parent.parts]
    package = package[1:] if package[1] == "cavebake" else package
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            yield from (".".join(filter(None, [*base, node.module, a.name])) for a in node.names)


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_import_direction(folder):
    names = {(p.name, name) for p in (REPOSITORY / folder).rglob("*.py") for name in imported(p)}
    assert len(names) > 20
    assert not {pair for pair in names if pair[1].startswith(FORBIDDEN[folder])}
