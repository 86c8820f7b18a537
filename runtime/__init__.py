"""Shows a build folder with OpenGL. Start at `session/frame_renderer.py`."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .embedding import BakedScene, ProjectorPass

__all__ = ["BakedScene", "ProjectorPass"]


def __getattr__(name: str) -> Any:
    """Late, because PyOpenGL binds to a platform when it is first imported."""
    if name not in __all__:
        raise AttributeError(name)
    from . import embedding

    return getattr(embedding, name)
