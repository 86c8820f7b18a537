"""One self-contained page of a build's pictures and figures."""

from importlib import resources

import jinja2

from cavebake.artifacts import formats, store
from cavebake.artifacts.folder import BuildFolder
from cavebake.pipeline.project.schema import Project
from cavebake.pipeline.report.page.glare import glare_section
from cavebake.pipeline.report.page.panels import panel_section
from cavebake.pipeline.report.page.review import review_of
from cavebake.pipeline.report.page.rig_sections import rig_sections
from cavebake.pipeline.report.page.sections import light_section, scene_section


def report_page(folder: BuildFolder, project: Project) -> bytes:
    contents = store.read(folder.contents, formats.Contents)
    scenes = [scene_section(folder, scene, contents) for scene in contents.scenes]
    lights = [light_section(folder, light) for light in contents.lights]
    rigs = [
        section
        for rig in contents.rigs
        for section in rig_sections(folder, rig, project.rig[rig.name])
    ]
    panels = [
        panel_section(folder, scene, name) for scene in contents.scenes for name in scene.panels
    ]
    windows = [
        glare_section(folder, name) for name, scene in project.scene.items() if scene.has_glare
    ]
    chapters = {
        "Panels": panels,
        "Windows": windows,
        "Scenes": scenes,
        "Lights": lights,
        "Rigs": rigs,
    }
    reviews = [review_of(folder, scene, contents) for scene in contents.scenes]
    source, script = (
        (resources.files(__package__) / name).read_text(encoding="utf-8")
        for name in ("index.html.jinja", "review.js")
    )
    template = jinja2.Template(
        source, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    page = template.render(reviews=reviews, chapters=chapters, script=script)
    return page.encode("utf-8", "replace")
