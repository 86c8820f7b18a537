"""The wheel, away from the checkout, with the README's commands."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import zipfile

import pytest

from support.project import Project, cavebake
from support.system import REPOSITORY

# Other tests judge the pictures of these commands, which take most of a minute each at full size.
SOONER = {"render": "--live --size 320x180", "reference": "--samples 8", "legibility": "--suns 20"}


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A folder with the unpacked wheel."""
    folder = tmp_path_factory.mktemp("wheel")
    clutter = shutil.ignore_patterns(".*", "build", "__pycache__", "*.egg-info")
    source = shutil.copytree(REPOSITORY, folder / "source", ignore=clutter)
    command = [
        sys.executable,
        "-m",
        "build",
        "--wheel",
        "--no-isolation",
        "--outdir",
        folder,
        source,
    ]
    subprocess.run(command, check=True, capture_output=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    # Kernels are cached by their content, so these spare two minutes wherever they still hold.
    for name in ("cavebake", "pipeline"):
        inside = folder / "site" / "cavebake" / ("" if name == "cavebake" else name)
        for path in (REPOSITORY / name).rglob("__pycache__/*_jit*"):
            (copy := inside / path.relative_to(REPOSITORY / name)).parent.mkdir(
                parents=True, exist_ok=True
            )
            shutil.copy(path, copy)
    return folder / "site"


def test_the_wheel_claims_one_name_and_lacks_no_file(installed):
    assert [path.name for path in installed.iterdir() if "dist-info" not in path.name] == [
        "cavebake"
    ]
    for name in ("cavebake", "pipeline", "runtime"):
        inside = installed / "cavebake" / ("" if name == "cavebake" else name)
        for path in (REPOSITORY / name).rglob("*.*"):
            assert (
                "__pycache__" in path.parts
                or (inside / path.relative_to(REPOSITORY / name)).exists()
            )


@pytest.mark.slow
def test_the_readmes_commands(installed, tmp_path, gl):
    readme = (REPOSITORY / "README.md").read_text(encoding="utf-8")
    lines = re.search(r"^cavebake init .*?(?=^```)", readme, re.MULTILINE | re.DOTALL)[0]
    folder = tmp_path
    environment = os.environ | {"PYTHONPATH": str(installed)}
    for words in (shlex.split(line, comments=True) for line in lines.splitlines()):
        if words[0] == "cd":
            demo = Project(folder := folder / words[1])
            demo.edit("[1280, 800]", "[320, 200]").edit("[1024, 768]", "[256, 192]")
            # No command names this light. `.ci/lowest` builds the example whole.
            demo.write(re.sub(r"\[light.overcast\][^[]*", "", demo.file.read_text("utf-8")))
        elif words[1] != "view":
            done = subprocess.run(
                [sys.executable, "-m", *words, *SOONER.get(words[1], "").split()],
                cwd=folder,
                env=environment,
                capture_output=True,
                text=True,
            )
            assert done.returncode == 0, done.stderr
            assert "Warning" not in done.stderr
    page = (folder / "build" / "report" / "index.html").read_text(encoding="utf-8")
    assert len(re.findall('src="data:image', page)) == page.count("src=") >= 10
    assert re.search(r"Repeated triangles</th><td[^>]*>[1-9]", page)
    assert re.search(r"Vertices across a crack</th><td[^>]*>[1-9]", page)
    assert str(tmp_path) not in page
    assert re.findall("<h2>(.*)</h2>", page) == [
        "cabin",
        "Summary",
        "Panels",
        "Windows",
        "Scenes",
        "Lights",
        "Rigs",
    ]
    assert re.search(r"Contrast falls to \d", page)
    assert (folder / "dodo.py").read_text() == (REPOSITORY / "dodo.py").read_text()


def test_init_never_overwrites(project):
    project.write("# mine")
    outcome = cavebake(project.root, "init", ".")
    assert outcome.status == 1
    assert "left alone" in outcome.err
    assert [path.name for path in project.root.rglob("*.*")] == ["cavebake.toml"]
    assert project.file.read_text() == "# mine"
