"""Dataclasses in HDF5.

An array field is a dataset, a record (a dataclass or a named tuple) is a group, and a list of them
a group of numbered groups.
A number or a string is an attribute, and anything else is an attribute that holds JSON. The pixels
of a model's texture are an external link to the file of images beside it. A field with a default
may be absent, so adding one needs no new version. Any other change needs one, and an upgrade from
the one before.
"""

from __future__ import annotations

import dataclasses
import io
import json
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
import xxhash

from cavebake.artifacts import seal
from cavebake.artifacts.manifest import too_new
from cavebake.artifacts.packing import ALWAYS, read_array, write_array
from cavebake.errors import UserError
from cavebake.io.isolation import isolated
from cavebake.maths.geometry import Array
from cavebake.shading.material import Texture

if TYPE_CHECKING:  # a build with nothing to do opens no file, and need not wait for the import
    import h5py

IMAGES = "images.h5"

_SMALLEST_LINKED = 1 << 12  # bytes: a smaller image takes no more room than its link
_REBUILD = "Run `cavebake build bake`, or copy it again."
_SCALARS = (bool, int, float, str)

Stored = dict[str, Any]  # a group's attributes and datasets, and a Stored for each group in it
ArrayReader = Callable[[Any], Any]  # what a field gets for a dataset, or for an upgrade's array


class Artifact:
    KIND: ClassVar[str]
    VERSION: ClassVar[int]
    WORTH_PACKING: ClassVar[float] = math.inf  # the factor by which an array must shrink
    UPGRADES: ClassVar[Mapping[int, Callable[[Stored], Stored]]] = {}  # from a version to the next

    def __init_subclass__(cls) -> None:
        missing = set(range(1, cls.VERSION)) - cls.UPGRADES.keys()
        if missing:
            raise TypeError(f"{cls.KIND} has no upgrade from version {min(missing)}")


A = TypeVar("A", bound=Artifact)


def encode(artifact: Artifact, digest: str, packs: bool = True) -> memoryview:
    """The file without its seal. Made in memory: HDF5 does not recover from a full disk."""
    import h5py

    memory = io.BytesIO()
    with h5py.File(memory, "w") as file:
        file.attrs.update(kind=artifact.KIND, format_version=artifact.VERSION, digest=digest)
        _write_fields(file, artifact, {}, packs)
    return memory.getbuffer()


def linked_name(pixels: Array) -> str | None:
    """Their name in the file of images; None if they stay in their texture's group."""
    if pixels.nbytes < _SMALLEST_LINKED:
        return None
    digest = xxhash.xxh3_128(str(pixels.shape).encode())
    digest.update(np.ascontiguousarray(pixels).data)
    return digest.hexdigest()


def read(path: Path, kind: type[A], digest: str | None = None) -> A:
    """With a digest, refuses a file that other inputs made."""
    with _checked(path, kind, digest) as stored:
        artifact: A = decode(stored, kind, _sharing_reader())
        return artifact


def _sharing_reader() -> ArrayReader:
    """Records that shared an array share it again. An upgrade may have read one already."""
    read_dataset = cache(read_array)
    return lambda source: source if isinstance(source, np.ndarray) else read_dataset(source)


@contextmanager
def opened(path: Path, kind: type[A], digest: str | None = None) -> Iterator[A]:
    """Like `read`, but the arrays are datasets still on disk, to be streamed somewhere."""
    with _checked(path, kind, digest) as stored:
        yield decode(stored, kind, lambda dataset: dataset)


@contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    """Through Python's own file, since HDF5 would ask for a lock, which some network shares lack.
    None is needed: an artifact is replaced, never changed."""
    import h5py

    with path.open("rb", buffering=0) as raw, h5py.File(raw, "r") as file:
        yield file


def kind_of(path: Path) -> str:
    with _intact(path, None) as file:
        return str(file.attrs.get("kind"))


@contextmanager
def _checked(path: Path, kind: type[Artifact], digest: str | None) -> Iterator[Stored]:
    with _intact(path, kind.VERSION) as file, ExitStack() as others:
        if file.attrs.get("kind") != kind.KIND:
            raise UserError(f"{path} is not a cavebake {kind.KIND} artifact. {_REBUILD}")
        version = file.attrs["format_version"]
        if version > kind.VERSION:
            raise too_new(path, version, kind.VERSION)
        if digest not in (None, file.attrs["digest"]):
            raise UserError(
                f"{path} is from another build than the files beside it. "
                "Run `cavebake build bake`, or copy the whole folder again."
            )
        images = cache(lambda: others.enter_context(_intact(path.with_name(IMAGES), None)))

        def linked(place: str) -> h5py.Dataset:
            if place not in images():
                raise UserError(f"{path} is from another build than {IMAGES} beside it. {_REBUILD}")
            return images()[place]

        stored = _stored(file, linked)
        for old in range(version, kind.VERSION):
            stored = kind.UPGRADES[old](stored)
        yield stored


def _stored(group: h5py.Group, linked: Callable[[str], h5py.Dataset]) -> Stored:
    """HDF5 would follow an external link by itself, but past the seal, and with a lock."""
    import h5py

    def member(name: str) -> Any:
        link = group.get(name, getlink=True)
        if isinstance(link, h5py.ExternalLink):
            return linked(link.path)
        node = group[name]
        return _stored(node, linked) if isinstance(node, h5py.Group) else node

    return {**group.attrs, **{name: member(name) for name in group}}


@contextmanager
def _intact(path: Path, newest: int | None) -> Iterator[h5py.File]:
    """The file, if its seal holds. `newest` is the last format version that we could read."""
    if not path.is_file():
        raise UserError(f"{path} is not built yet. Run `cavebake build bake`.")
    try:
        seal.checked(path)
    except seal.BrokenSealError as error:
        version = _stated_version(path) if newest else 0
        if newest and version > newest:  # it may be sealed another way
            raise too_new(path, version, newest) from None
        raise UserError(f"{path} is damaged: {error}. {_REBUILD}") from None
    try:
        with open_hdf5(path) as file:
            yield file
    except (OSError, KeyError) as error:
        raise UserError(f"{path} is damaged ({error}). Delete it. {_REBUILD}") from error


def _stated_version(path: Path) -> int:
    """Of a file whose seal is broken, and which may therefore crash HDF5."""
    try:
        return isolated(_read_version, path)
    except (OSError, LookupError, RuntimeError, TypeError, ValueError):
        return 0


def _read_version(path: Path) -> int:
    with open_hdf5(path) as file:
        return int(file.attrs["format_version"])


def _is_record(annotation: Any) -> bool:
    return dataclasses.is_dataclass(annotation) or hasattr(annotation, "_fields")


def _holds_records(annotation: Any) -> bool:
    return get_origin(annotation) is list and _is_record(get_args(annotation)[0])


@cache
def _annotations(record_type: Any) -> dict[str, Any]:
    hints = get_type_hints(record_type)
    if not dataclasses.is_dataclass(record_type):
        return hints
    return {field.name: hints[field.name] for field in dataclasses.fields(record_type)}


def _has_default(record_type: Any, name: str) -> bool:
    field = record_type.__dataclass_fields__[name]
    return any(given is not dataclasses.MISSING for given in (field.default, field.default_factory))


def _write_fields(
    group: h5py.Group, record: Any, written: dict[int, h5py.Dataset], packs: bool
) -> None:
    """An array that several records share is stored once."""
    import h5py

    worth_packing = getattr(record, "WORTH_PACKING", math.inf) if packs else math.inf
    for name, annotation in _annotations(record.__class__).items():
        value = getattr(record, name)
        is_image = annotation == Array and isinstance(record, Texture)
        image = linked_name(value) if is_image and record.is_the_models else None
        if is_image and packs and not record.is_the_models:
            worth_packing = ALWAYS
        if image:
            group[name] = h5py.ExternalLink(IMAGES, f"/pixels/{image}")
        elif annotation == Array and id(value) in written:
            group[name] = written[id(value)]
        elif annotation == Array:
            write_array(group, name, value, worth_packing)
            written[id(value)] = group[name]
        elif annotation == dict[str, Array]:
            arrays = group.create_group(name)
            for key, array in value.items():
                write_array(arrays, key, array, worth_packing)
        elif _is_record(annotation):
            _write_fields(group.create_group(name), value, written, packs)
        elif _holds_records(annotation):
            items = group.create_group(name)
            for index, item in enumerate(value):
                _write_fields(items.create_group(str(index)), item, written, packs)
        else:
            group.attrs[name] = annotation(value) if annotation in _SCALARS else json.dumps(value)


def decode(stored: Any, annotation: Any, array_of: ArrayReader = read_array) -> Any:
    """A value of that type, from its attribute, dataset or group."""
    if annotation == Array:
        return array_of(stored)
    if annotation == dict[str, Array]:
        return {key: array_of(dataset) for key, dataset in stored.items()}
    if _holds_records(annotation):
        (item_type,) = get_args(annotation)
        return [decode(stored[str(index)], item_type, array_of) for index in range(len(stored))]
    if _is_record(annotation):
        return _decode_record(stored, annotation, array_of)
    return annotation(stored) if annotation in _SCALARS else json.loads(stored)


def _decode_record(stored: Stored, record_type: Any, array_of: ArrayReader) -> Any:
    values = {
        name: decode(stored[name], annotation, array_of)
        for name, annotation in _annotations(record_type).items()
        if name in stored or not _has_default(record_type, name)
    }
    return record_type(**values)
