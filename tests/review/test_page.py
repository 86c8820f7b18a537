"""The top of the report, in a real browser."""

import html
import json
import re
import subprocess

import pytest

from support.meshes import box, floor, quad, write_obj
from support.system import program

PROJECT = """
[scene.s]
mesh = "m.obj"
quality = "draft"
windows = ["Glass"]
view.ahead = { eye = [0, 1.2, -0.4], look = [0, -0.1, 1] }
view.back = { eye = [0, 1.2, -0.3], look = [0, 0, -1] }
material.Post.base_colour = [0.9, 0.02, 0.02]
material.Glass.preset = "clear"
option.dash.white.material.Dash.base_colour = 0.95
option.dash.black.material.Dash.base_colour = 0.02
[light.l]
uniform = 1000
"""
# It presses what a reader would, and writes down what then shows.
READER = """<script>
const later = () => new Promise((done) => setTimeout(done, 200));
const middleOf = (source, width, height, down) => {
  const canvas = Object.assign(document.createElement("canvas"), { width, height });
  const context = canvas.getContext("2d");
  context.drawImage(source, 0, 0);
  return [...context.getImageData(width / 2, height * down, 1, 1).data];
};
window.requestAnimationFrame = (draw) => setTimeout(draw);
addEventListener("load", async () => {
  const found = { dash: [], around: [] };
  const [over, slider, canvas] = [".over", "input", "canvas"].map((s) => document.querySelector(s));
  for (const button of document.querySelector(".choices").children) {
    button.click();
    await later();
    found.dash.push(middleOf(over, over.naturalWidth, over.naturalHeight, 0.9));
  }
  slider.value = 25;
  slider.dispatchEvent(new Event("input"));
  found.clip = getComputedStyle(over).clipPath;
  for (const key of ["", "ArrowRight"]) {
    for (let n = 0; n < 6; n++) canvas.dispatchEvent(new KeyboardEvent("keydown", { key }));
    await later();
    found.around.push(middleOf(canvas, canvas.width, canvas.height, 0.5));
  }
  found.broken = [...document.images].filter((image) => !image.naturalWidth).length;
  found.headings = [...document.querySelectorAll("h2")].map((heading) => heading.textContent);
  document.body.textContent = JSON.stringify(found);
});
</script>"""


@pytest.mark.slow
def test_choices_slide_and_the_panorama_turns(project, gl, tmp_path):
    browser = program("chromium", "chromium")
    write_obj(
        project.assets / "m.obj",
        Floor=floor(3),
        Dash=box((2, 0.1, 0.9), (0, 0.85, 0.6)),
        Post=box((0.3, 2, 0.3), (-1.5, 1, -0.4)),  # on the right of one who looks along +Z
        Glass=quad((-1, 0.9, 1.1), (1, 0.9, 1.1), (1, 1.6, 0.1), (-1, 1.6, 0.1)),
    )
    project.write(PROJECT).run("build")
    page = (project.build / "report/index.html").read_text(encoding="utf-8")
    assert not re.search(r"""(src|href)="(?!data:|#)""", page)
    ranking = page[page.index("The choices by their worst veil") :]
    assert ranking.index("dash: black") < ranking.index(">default") < ranking.index("dash: white")

    (tmp_path / "page.html").write_text(page + READER, encoding="utf-8")
    flags = ["--headless", "--no-sandbox", "--disable-background-networking", "--dump-dom"]
    flags += ["--virtual-time-budget=20000", f"--user-data-dir={tmp_path / 'profile'}"]
    command = [browser, *flags, (tmp_path / "page.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    found = json.loads(html.unescape(re.search("<body>(.*)</body>", shown, re.DOTALL)[1]))
    assert found["headings"][:4] == ["s", "Summary", "Windows", "Scenes"] and not found["broken"]
    white, black = found["dash"]
    assert white[1] > 2 * black[1] and "25%" in found["clip"]
    ahead, right = found["around"]
    assert abs(ahead[0] - ahead[1]) < 10 and right[0] > 2 * right[1]
