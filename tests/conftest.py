import pytest

from cavebake.errors import UserError
from cavebake.runtime.context import open_offscreen
from support.project import Project
from support.system import lacking


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path / "my project")


@pytest.fixture(scope="session")
def gl():
    try:
        open_offscreen()
    except UserError as error:
        lacking(str(error))
