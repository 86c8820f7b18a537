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
_SAMPLES_A_CHUNK = 8  # such a part of one tells whether packing pays
_LEVEL = 1  # higher ones take three times as long, for a tenth less

Chunk = tuple[slice, ...]


def write_array(group: Any, name: str, array: Array, worth_packing: float) -> None:
    """It is packed if its middle shrinks by that factor. In one piece it reads fastest."""
    if not _is_worth_packing(array, worth_packing):
        group.create_dataset(name, data=array)
        return
    shape = _chunk_shape(array)
    dataset = group.create_dataset(
        name,
        array.shape,
        array.dtype,
        chunks=shape,
        compression="gzip",
        compression_opts=_LEVEL,
        shuffle=True,
    )
    chunks = _chunks(array.shape, shape)
    packed = in_order(lambda chunk: _packed(array[chunk], shape), chunks)
    for chunk, data in zip(chunks, packed, strict=True):
        dataset.id.write_direct_chunk(_offsets(chunk), data)


def is_packed(source: Any) -> bool:
    return getattr(source, "compression", None) == "gzip" and bool(source.shuffle)


def read_array(source: Any) -> Array:
    """`source` is a dataset or an array."""
    if not is_packed(source):
        return np.asarray(source[...])
    array = np.empty(source.shape, source.dtype)
    shape = source.chunks

    def unpack(stored: tuple[Chunk, bytes]) -> None:
        chunk, data = stored
        byte_planes = np.frombuffer(zlib.decompress(data), np.uint8).reshape(array.itemsize, -1)
        values = np.stack(list(byte_planes), axis=1).view(array.dtype).reshape(shape)
        within_array = tuple(slice(size) for size in array[chunk].shape)
        array[chunk] = values[within_array]

    chunks = _chunks(array.shape, shape)
    stored = ((chunk, source.id.read_direct_chunk(_offsets(chunk))[1]) for chunk in chunks)
    list(in_order(unpack, stored))
    return array


def _is_worth_packing(array: Array, factor: float) -> bool:
    if factor == ALWAYS:
        return True
    if array.nbytes <= _CHUNK_BYTES or not np.isfinite(factor):
        return False
    middle = array[len(array) // 2 :][: 1 + _chunk_shape(array)[0] // _SAMPLES_A_CHUNK]
    shape = _chunk_shape(middle)
    size = sum(len(_packed(middle[chunk], shape)) for chunk in _chunks(middle.shape, shape))
    return factor * size < middle.nbytes


def _chunk_shape(array: Array) -> tuple[int, ...]:
    """Whole rows of one channel."""
    row = array.shape[1:2] + (1,) * (array.ndim - 2)
    rows = _CHUNK_BYTES // (array.itemsize * int(np.prod(row)))
    return int(np.clip(rows, 1, len(array))), *row


def _chunks(whole: tuple[int, ...], shape: tuple[int, ...]) -> list[Chunk]:
    along_axes = [
        [slice(start, start + step) for start in range(0, size, step)]
        for size, step in zip(whole, shape, strict=True)
    ]
    return list(product(*along_axes))


def _offsets(chunk: Chunk) -> list[int]:
    return [part.start for part in chunk]


def _packed(values: Array, shape: tuple[int, ...]) -> bytes:
    whole = np.zeros(shape, values.dtype)
    whole[: len(values)] = values
    byte_planes = whole.view(np.uint8).reshape(-1, whole.itemsize).T
    return zlib.compress(byte_planes.tobytes(), _LEVEL)
