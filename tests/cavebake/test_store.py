import dataclasses

import h5py
import numpy as np
import pytest

from cavebake.artifacts import store
from cavebake.artifacts.formats import Contents, Light
from cavebake.errors import UserError

LIGHT = dataclasses.replace(Light.uniform((1, 2, 3)), notes=["Gr\u00fcn"])


@pytest.fixture
def path(tmp_path):
    store.write(tmp_path / "light.h5", LIGHT, "abc")
    return tmp_path / "light.h5"


def test_round_trip(path):
    light = store.read(path, Light)
    np.testing.assert_array_equal(light.sky, LIGHT.sky)
    assert light.notes == LIGHT.notes
    with h5py.File(path) as file:
        assert [file.attrs[key] for key in ("kind", "format_version", "digest")] == [
            "light",
            1,
            "abc",
        ]


def test_a_failed_write_keeps_the_old_file_and_leaves_no_other(path):
    before = path.read_bytes()
    with pytest.raises(TypeError):
        store.write(path, dataclasses.replace(LIGHT, notes=[object()]), "new")
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_a_flipped_bit_is_noticed(path):
    data = bytearray(path.read_bytes())
    data[data.index(LIGHT.sky.tobytes())] ^= 1
    path.write_bytes(data)
    with pytest.raises(UserError, match="damaged"):
        store.read(path, Light)


def test_a_newer_format_asks_for_an_upgrade(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(UserError, match="Upgrade cavebake"):
        store.read(path, Light)


def test_another_kind_is_refused(path):
    with pytest.raises(UserError, match="not a cavebake contents"):
        store.read(path, Contents)
