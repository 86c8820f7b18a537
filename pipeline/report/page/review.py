"""The pictures at the top of the page, and the archive that holds them until then."""

import io
import json
import zipfile
from dataclasses import dataclass, field

from PIL import Image

from cavebake.artifacts.folder import BuildFolder
from cavebake.artifacts.formats import Contents, SceneEntry
from cavebake.pipeline.engine.child_render import Options, rendered_folder
from cavebake.pipeline.report.page import inline

_INDEX = "index.json"


@dataclass
class ShownView:
    name: str
    picture: str  # a URI, as are the others
    options: dict[str, dict[str, str]] = field(default_factory=dict)  # each one's choices


@dataclass(frozen=True)
class Review:
    scene: str
    views: list[ShownView]
    lights: dict[str, str]  # the view from the eye under each
    panorama: str | None


def review_archive(folder: BuildFolder, options: Options) -> bytes:
    """A ZIP of JPEGs, with the renderer's index."""
    data = io.BytesIO()
    with (
        rendered_folder(folder, {**options, "review": True}) as made,
        zipfile.ZipFile(data, "w") as archive,
    ):
        index = (made / _INDEX).read_text(encoding="utf-8")
        archive.writestr(zipfile.ZipInfo(_INDEX), index)  # which has no time of its own
        for number in range(len(json.loads(index))):
            with Image.open(made / f"{number}.png") as image:
                archive.writestr(zipfile.ZipInfo(f"{number}.jpg"), inline.jpeg_of(image))
    return data.getvalue()


def review_of(folder: BuildFolder, scene: SceneEntry, contents: Contents) -> Review:
    views: dict[str, ShownView] = {}
    panorama = None
    with zipfile.ZipFile(folder.review_pictures(scene.name)) as archive:
        for number, names in enumerate(json.loads(archive.read(_INDEX))):
            picture = inline.uri_of(archive.read(f"{number}.jpg"), "jpeg")
            match names:
                case []:
                    panorama = picture
                case [view]:
                    views[view] = ShownView(view or "From the eye", picture)
                case [view, option, choice]:
                    views[view].options.setdefault(option, {})[choice] = picture
    lights: list[str | None] = [*contents.lights] or [None]
    under = {
        f"Under {light or 'uniform light'}": inline.from_file(
            folder.scene_picture(scene.name, light)
        )
        for light in lights
    }
    return Review(scene.name, [*views.values()], under, panorama)
