import dataclasses
import errno

import h5py
import numpy as np
import pytest

from cavebake import read_artifact
from cavebake.artifacts import store
from cavebake.artifacts.formats import Contents, Light
from cavebake.artifacts.seal import BrokenSealError, Seal, checked
from cavebake.errors import UserError
from cavebake.io.files import replacing

LIGHT = dataclasses.replace(Light.uniform((1, 2, 3)), notes=["Gr\u00fcn"])


def write(path, artifact):
    content = store.encode(artifact, "abc")
    path.write_bytes(bytes(content) + Seal(path.name, "abc", {"a --> b": "c"}).line_after(content))


@pytest.fixture
def path(tmp_path):
    write(tmp_path / "light.h5", LIGHT)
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
    with pytest.raises(OSError, match=r"light\.h5'"), replacing(path) as temporary:
        temporary.write_bytes(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_a_flipped_bit_is_noticed_anywhere(path):
    sound = path.read_bytes()
    for place in [*range(0, len(sound), 97), *range(len(sound) - 150, len(sound))]:
        path.write_bytes(
            sound[:place] + bytes([sound[place] ^ 1 << place % 8]) + sound[place + 1 :]
        )
        with pytest.raises(BrokenSealError):
            checked(path)
    with pytest.raises(UserError, match="damaged"):
        store.read(path, Light)


def test_a_sealed_newer_format_asks_for_an_upgrade(path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Light, "VERSION", 99)
        write(path, LIGHT)
    with pytest.raises(UserError, match="Upgrade cavebake"):
        read_artifact(path)


def test_a_newer_format_asks_for_an_upgrade(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(UserError, match="Upgrade cavebake"):
        store.read(path, Light)


def test_another_kind_is_refused(path):
    with pytest.raises(UserError, match="not a cavebake contents"):
        store.read(path, Contents)
