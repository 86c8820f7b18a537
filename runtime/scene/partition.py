"""The settings of shaders/partition.glsl."""

import numpy as np

from cavebake.maths.partition import EVERYWHERE, Partition


def settings_of(partition: Partition | None) -> tuple[list[str], dict[str, object]]:
    """The shader's flags and uniforms."""
    if partition is None:
        return [], {}
    return ["PARTED"], {
        "volumes": np.vstack([partition.volumes, EVERYWHERE])[:32],  # never empty
        "volume_count": len(partition.volumes) // 8,
        "is_inset": partition.is_inset,
        "frame": partition.frame,
    }
