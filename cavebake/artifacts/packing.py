"""HDF5's own shuffle and gzip filters, applied on every core. Any reader of HDF5 undoes them.

Each channel has chunks of its own, so that a flat screen's ramps repeat from row to row.
"""

import zlib
from itertools import product
from typing import Any

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.threads import in_order

ALWAYS = 0.0  # for `worth_packing`, whatever the size

_CHUNK_BYTES = 1 << 19
_LEVEL = 1  # higher ones take three times as long, for a tenth less

Chunk = tuple[slice, ...]


def write_array(group: Any, name: str, array: Array, worth_packing: float) -> None:
    """It is packed if its middle shrinks by that factor. In one piece it reads fastest."""
    if worth_packing == ALWAYS or (array.nbytes > _CHUNK_BYTES and np.isfinite(worth_packing)):
        shape = _chunk_shape(array)
        chunks = _chunks(array.shape, shape)
        trial = [c for c in chunks if c[0] == chunks[len(chunks) // 2][0]]
        size = sum(len(_packed(array[chunk], shape)) for chunk in trial)
        if worth_packing * size < array[trial[0][0]].nbytes:
            filters = {"compression": "gzip", "compression_opts": _LEVEL, "shuffle": True}
            dataset = group.create_dataset(name, array.shape, array.dtype, chunks=shape, **filters)
            packed = in_order(lambda chunk: _packed(array[chunk], shape), chunks)
            for chunk, data in zip(chunks, packed, strict=True):
                dataset.id.write_direct_chunk([part.start for part in chunk], data)
            return
    group.create_dataset(name, data=array)


def is_packed(source: Any) -> bool:
    return getattr(source, "compression", None) == "gzip" and bool(source.shuffle)


def read_array(source: Any) -> Array:
    """`source` is a dataset or an array."""
    if not is_packed(source):
        return np.asarray(source[...])
    array, shape = np.empty(source.shape, source.dtype), source.chunks

    def unpack(stored: tuple[Chunk, bytes]) -> None:
        planes = np.frombuffer(zlib.decompress(stored[1]), np.uint8).reshape(array.itemsize, -1)
        values = np.stack(list(planes), axis=1).view(array.dtype).reshape(shape)
        array[stored[0]] = values[tuple(map(slice, array[stored[0]].shape))]

    stored = (
        (chunk, source.id.read_direct_chunk([part.start for part in chunk])[1])
        for chunk in _chunks(array.shape, shape)
    )
    list(in_order(unpack, stored))
    return array


def _chunk_shape(array: Array) -> tuple[int, ...]:
    line = array.shape[1:2] + (1,) * (array.ndim - 2)
    rows = _CHUNK_BYTES // (array.itemsize * int(np.prod(line)))
    return int(np.clip(rows, 1, len(array))), *line


def _chunks(whole: tuple[int, ...], shape: tuple[int, ...]) -> list[Chunk]:
    axes = zip(whole, shape, strict=True)
    return [*product(*([slice(n, n + step) for n in range(0, end, step)] for end, step in axes))]


def _packed(values: Array, shape: tuple[int, ...]) -> bytes:
    whole = np.zeros(shape, values.dtype)
    whole[: len(values)] = values
    return zlib.compress(whole.view(np.uint8).reshape(-1, whole.itemsize).T.tobytes(), _LEVEL)
