"""cavebake: what the pipeline and the runtime share, and the command line.

The command, the project file, the artifacts, and the names in `__all__` here, in
`cavebake.pipeline` and in `cavebake.runtime` are public. Every other module is internal.
"""

import os
from pathlib import Path
from typing import Any

from cavebake.errors import UserError

__version__ = "0.2.0"
__all__ = ["UserError", "__version__", "read_artifact"]

# In a checkout, pipeline/, runtime/ and assets/ lie beside this folder; a wheel puts them inside.
if not (Path(__file__).parent / "pipeline").is_dir():
    __path__.append(str(Path(__file__).parent.parent))


def read_artifact(path: str | os.PathLike[str]) -> dict[str, Any]:
    """An artifact's fields by name, as numpy arrays and plain values, and its `kind`.

    Raises UserError if the file is missing, damaged or of a newer format.
    """
    from dataclasses import asdict

    from cavebake.artifacts import formats, store

    if (kind := store.kind_of(Path(path))) not in formats.KINDS:
        raise UserError(f"{path} holds a '{kind}', which this cavebake does not know. Upgrade it.")
    artifact: Any = store.read(Path(path), formats.KINDS[kind])
    return {"kind": kind, **asdict(artifact)}
