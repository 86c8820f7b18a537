import gc

import pytest

from cavebake.pipeline.importers.common import texture_budget
from cavebake.pipeline.importers.meshes import ifc


@pytest.fixture
def in_this_process(monkeypatch):
    """USD and IFC are read without a child, which takes a second to load their libraries."""

    def call(function, *arguments, keep):
        gc.collect()  # or USD would reuse the layers of an earlier reading
        return function(*arguments)

    monkeypatch.setattr(texture_budget, "isolated", call)
    monkeypatch.setattr(ifc, "isolated", call)
