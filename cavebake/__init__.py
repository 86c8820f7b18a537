"""cavebake: what the pipeline and the runtime share, and the command's front door.

The command, the project file, the artifacts and the two names in `cavebake.pipeline.__all__`
are public. Every other module is internal.
"""

__version__ = "0.1.0"
__all__ = ["__version__"]
