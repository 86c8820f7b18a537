"""Shows a build folder with OpenGL. Start at `session/frame_renderer.py`."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cavebake.runtime.embedding import BakedScene, ProjectorPass

__all__ = ["BakedScene", "ProjectorPass"]

if __name__ != "cavebake.runtime":  # a checkout could load it twice, with two of each class
    raise ImportError("Import cavebake.runtime, not runtime.")


def __getattr__(name: str) -> Any:
    """Late, because PyOpenGL binds to a platform when it is first imported."""
    if name not in __all__:
        raise AttributeError(name)
    from cavebake.runtime import embedding

    return getattr(embedding, name)
