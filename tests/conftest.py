import gc
import os
import shutil

import pytest

from cavebake.errors import UserError
from cavebake.runtime.gl.context import open_offscreen
from support.project import Project
from support.small import small_project
from support.system import FIXTURES, lacking

# The command hides Python's warnings from users, but not from us.
os.environ["PYTHONWARNINGS"] = "default::RuntimeWarning,default::UserWarning"
# pytest's workers and their children inherit these. The workers already fill the cores, so BLAS's
# idle threads would only spin; and glibc would return each large array to the system, which then
# clears its pages again.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["MALLOC_MMAP_THRESHOLD_"] = str(32 << 20)
os.environ["MALLOC_TRIM_THRESHOLD_"] = str(256 << 20)

# These start first, so that no core idles at the end. The first four compile most of the kernels.
LONGEST = (
    "panel/test_legibility.py",
    "runtime/test_lamps.py",
    "runtime/test_glass.py",
    "simulation/test_even_light.py",
    "transfer/test_references.py",
    "calibration/test_sites.py",
    "calibration/test_stereo.py",
    "engine/test_cluster.py",
    "runtime/test_panels.py",
    "runtime/test_nodes.py",
    "test_old_formats.py",
    "transfer/test_cracks.py",
    "reference/test_example.py",
    "survey/test_getting_started.py",
    "calibration/test_moves.py",
    "tasks/test_incremental.py",
    "test_guide.py",
    "test_render_node.py",
    "project/test_diagnostics.py",
    "test_install.py",
)


def pytest_collection_modifyitems(items):
    def turn(item):
        return next((n for n, end in enumerate(LONGEST) if item.path.match(end)), len(LONGEST))

    items.sort(key=turn)


def pytest_collection_finish():
    """As the command does: all that is imported stays, so the collector need not visit it."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path / "my project")


@pytest.fixture
def field(tmp_path):
    """A copy of one of the small projects that are modelled on public bug reports."""
    return lambda name: Project(shutil.copytree(FIXTURES / "field" / name, tmp_path / name))


@pytest.fixture(scope="session")
def gl():
    try:
        open_offscreen()
    except UserError as error:
        lacking(str(error))


@pytest.fixture(scope="session")
def original(tmp_path_factory):
    """Baked, and never changed."""
    project = small_project(tmp_path_factory.mktemp("original"))
    project.bake()
    return project


@pytest.fixture
def built(original, tmp_path):
    """A copy in another place, with new times."""
    return Project(shutil.copytree(original.root, tmp_path / "copy", copy_function=shutil.copy))
