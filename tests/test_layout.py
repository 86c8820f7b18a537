"""Data flows one way, imports run down only, and a class's name means one thing."""

import ast
import re
from collections import Counter, defaultdict
from graphlib import TopologicalSorter

import pytest

from support.system import REPOSITORY

FORBIDDEN = {
    "cavebake": (
        "cavebake.pipeline",
        "cavebake.runtime",
        "OpenGL",
        "trimesh",
        "doit",
        "scipy",
        "numba",
    ),
    "pipeline": ("cavebake.runtime", "OpenGL", "glfw"),
    "runtime": ("cavebake.pipeline", "trimesh", "doit", "scipy", "numba"),
}
# From the bottom up, as in docs/architecture.md.
LAYERS = {
    "cavebake": "errors threads maths io images shading artifacts cli __main__",
    "pipeline": "grouping kernels tracing charts project engine importers mesh light lamps transfer reference panel studies rig export report survey tasks commands",
    "runtime": "shaders films gl scene reflections display session tracking nodes viewer embedding commands",
}


def module_of(path):
    parts = path.relative_to(REPOSITORY).with_suffix("").parts
    return parts if parts[0] == "cavebake" else ("cavebake", *parts)


TREES = {
    path: ast.parse(path.read_text(encoding="utf-8"))
    for folder in LAYERS
    for path in (REPOSITORY / folder).rglob("*.py")
}
MODULES = {*map(module_of, TREES)}


def imported(path):
    """Every import, also inside a function or for types alone."""
    package = module_of(path)[:-1]
    for node in ast.walk(TREES[path]):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            base += tuple(node.module.split(".") if node.module else ())
            yield from ((*base, alias.name) for alias in node.names)


def own_imports(path):
    for name in imported(path):
        candidates = name, (*name, "__init__"), name[:-1], (*name[:-1], "__init__")
        yield from [module for module in candidates if module in MODULES][:1]


def files_in(folder):
    return [path for path in TREES if path.is_relative_to(REPOSITORY / folder)]


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_the_pipeline_and_the_runtime_stay_apart(folder):
    names = {(p.name, ".".join(name)) for p in files_in(folder) for name in imported(p)}
    assert len(names) > 20
    assert not {pair for pair in names if pair[1].startswith(FORBIDDEN[folder])}


@pytest.mark.parametrize("folder", LAYERS)
def test_imports_run_down_only(folder):
    layers, top = LAYERS[folder].split(), module_of(REPOSITORY / folder / "x")[:-1]
    pairs = {
        (module_of(path)[len(top)], module[len(top)])
        for path in files_in(folder)
        for module in own_imports(path)
        if module[: len(top)] == top
    }
    assert len(pairs) > 10
    assert not [
        (a, b) for a, b in pairs if "__init__" not in (a, b) and layers.index(a) < layers.index(b)
    ]


def test_no_files_or_folders_import_each_other_in_a_circle():
    needs = defaultdict(set)
    for path in TREES:
        for module in own_imports(path):
            shared = next(
                n for n, (a, b) in enumerate(zip(module, module_of(path), strict=False)) if a != b
            )
            needs[module_of(path)[: shared + 1]].add(module[: shared + 1])
    del needs["cavebake", "__init__"]  # it holds the version, and lends `read_artifact` from above
    assert len([*TopologicalSorter(needs).static_order()]) > 200


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for tree in TREES.values()
        for node in ast.walk(tree)
        if isinstance(node, ast.ClassDef)
    )
    assert len(names) > 100
    assert not [name for name, count in names.items() if count > 1]


@pytest.mark.parametrize("page", ["architecture.md", "development.md"])
def test_every_source_file_that_a_page_names_exists(page):
    text = (REPOSITORY / "docs" / page).read_text(encoding="utf-8")
    named = {*re.findall(r"`([\w/]+\.py)`", text)} - {"dodo.py"}
    files = [*TREES, *(REPOSITORY / "tests").rglob("*.py")]
    assert len(named) > 5
    assert not [name for name in named if not any(file.match(name) for file in files)]


def test_the_architecture_page_leads_to_functions_that_exist():
    page = (REPOSITORY / "docs" / "architecture.md").read_text(encoding="utf-8")
    rows = re.findall(r"\| `(tasks/\w+\.py)` \| `(\w+)` in `(\S+)`", page)
    assert len(rows) >= 10
    for planner, function, file in rows:
        assert f"def {function}(" in (REPOSITORY / "pipeline" / file).read_text(encoding="utf-8")
        planning = (REPOSITORY / "pipeline" / planner).read_text(encoding="utf-8")
        assert f"{function}(" in planning or f"({function}," in planning
