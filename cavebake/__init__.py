"""cavebake: what the pipeline and the runtime share, and the command's front door.

The command, the project file, the artifacts and the names in `cavebake.pipeline.__all__` are
public. Every other module is internal.
"""

from pathlib import Path

__version__ = "0.1.0"
__all__ = ["__version__"]

# In a checkout, pipeline/, runtime/ and assets/ lie beside this folder; a wheel puts them inside.
if not (Path(__file__).parent / "pipeline").is_dir():
    __path__.append(str(Path(__file__).parent.parent))
