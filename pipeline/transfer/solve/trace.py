"""The trace. Each ray leaves a record of four bytes, and all the light is gathered from those.

A vector's directions are one Sobol set, whichever triangle they start on.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from cavebake.errors import UserError
from cavebake.maths.geometry import Array
from cavebake.pipeline.engine.cluster.spread import spread
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.tracing.window_mask import INSIDE, OPEN
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.sample_layout import SampleLayout, chunks
from cavebake.pipeline.transfer.solve.journal import Journal
from cavebake.pipeline.transfer.solve.records import MOST_VECTORS
from cavebake.pipeline.transfer.solve.wavefront import POINT, Wave, trace_points

_RAYS = tuning.RAYS_A_POINT


class Traced(NamedTuple):
    records: Array  # int32, from plan.first_ray on
    first_ray: Array  # (T + 1,)
    scales: Array  # (T,) one over the number of cosine-distributed rays
    palette: Array  # of the records' tints


class _Job(NamedTuple):
    scene: HostScene
    layout: SampleLayout
    portals: Array
    palette: Array

    def __reduce__(self) -> tuple[type["_Job"], tuple[object, ...]]:
        return _Job, (self.scene.without_materials(), *self[1:])


def trace(
    scene: HostScene, layout: SampleLayout, portals: Array, palette: Array,
    path: Path | None = None,
) -> Traced:  # fmt: skip
    """Finished chunks are kept in the file at `path`, and any that are there already are used."""
    if len(layout.region) > MOST_VECTORS:
        raise UserError(
            f"The scene needs {len(layout.region):,} transfer vectors, and the limit is "
            f"{MOST_VECTORS:,}. Lower `quality`, or `exclude` what is not seen."
        )
    first_ray, pieces = layout.first_ray, chunks(layout)
    records, scales = np.empty(first_ray[-1], np.int32), np.empty(len(layout.region), np.float32)
    journal = Journal(path)
    parts = [(records[first_ray[c.start] : first_ray[c.stop]], scales[c]) for c in pieces]
    done = journal.replay(parts)
    if done == len(pieces):
        return Traced(records, first_ray, scales, palette)
    if done:
        print(f"  resuming: {done} of {len(pieces)} chunks are traced already", flush=True)
    job = _Job(scene, layout, portals, palette)
    results = spread(_trace_chunk, job, pieces[done:], "tracing")
    for part, result in zip(parts[done:], results, strict=True):
        part[0][:], part[1][:] = result
        journal.append(part)
    return Traced(records, first_ray, scales, palette)


def _trace_chunk(job: _Job, chunk: slice) -> tuple[Array, Array]:
    """Its records and scales. Inside, half the rays go to the portals."""
    scene, layout, portals, palette = job
    counts = np.diff(layout.first_ray[chunk.start : chunk.stop + 1]) // _RAYS
    is_indoors = np.isin(layout.region[chunk], (INSIDE, OPEN))
    plain = np.where(is_indoors & (len(portals) > 0), _RAYS // 2, _RAYS)
    owner, points = np.arange(len(counts)).repeat(counts), np.empty(counts.sum(), POINT)
    points["vector"], points["plain"] = chunk.start + owner, plain[owner]
    points["number"] = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
    records = np.empty(_RAYS * len(points), np.int32)
    trace_points(scene.rays, layout, Wave.of(palette, portals), points, records)
    return records, (1 / (plain * counts)).astype(np.float32)
