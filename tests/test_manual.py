"""The manual keeps up with the product."""

import re
import shlex

import click
import pytest

from cavebake.cli import main
from support.system import REPOSITORY

PAGES = [REPOSITORY / "README.md", *sorted(REPOSITORY.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_links_and_pictures_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    for name, anchor in links:
        target = page.parent / name if name else page
        assert target.is_file(), name
        assert not anchor or anchor in anchors(target), (name, anchor)


@each_page
def test_every_command_and_option_exists(page):
    lines = re.findall(
        r"(?:^|`)cavebake ([a-z]+ [^`\n]*)", page.read_text(encoding="utf-8"), re.MULTILINE
    )
    for line in lines:
        if re.search(r"[.,] ", line):  # a sentence that starts with the product's name
            continue
        command, words = main, shlex.split(line, comments=True)
        while isinstance(command, click.Group):
            command = command.get_command(click.Context(command), words.pop(0))
        options = {name for parameter in command.params for name in parameter.opts}
        assert {word for word in words if re.match("--?[a-z]", word)} <= options, line
