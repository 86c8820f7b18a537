"""The limit on what references multiply."""

import pytest
from pxr import Usd

from cavebake.io import limits
from cavebake.pipeline.importers.meshes.usd import stage
from support.usd import prim, read_stage, square, write_stage

TOO_MANY = "prims once its references are followed, and the limit is 2,000,000"


@pytest.fixture
def uncomposed(monkeypatch):
    monkeypatch.setattr(Usd.Stage, "Open", lambda *_: pytest.fail("the stage was composed"))


def levels(child, count=9, width=10):
    """Classes that each hold many of the one before. `child` takes a name and that class."""
    prims = [prim('class "L0"', square())]
    for level in range(count):
        children = (child(f"c{n}", f"</L{level}>") for n in range(width))
        prims.append(prim(f'class "L{level + 1}"', *children))
    return *prims, prim('def "Top"', meta=f"references = </L{count}>")


def by(meta):
    return lambda name, target: prim(f'def "{name}"', meta=meta.format(target, name[1:]))


def in_a_variant(name, target):
    choices = f'variantSet "v" = {{\n"on" (references = {target}) {{\n}}\n"off" {{\n}}\n}}'
    return prim(f'def "{name}"', choices, meta='variantSets = "v"; variants = {string v = "off"}')


def test_the_field_project_is_refused(field):
    assert TOO_MANY in field("usd-many-references").refuses("build", "bake")


@pytest.mark.parametrize(
    "meta",
    [
        "references = {}",
        "prepend payload = {}",
        "inherits = {}",
        "append specializes = {}",
        "instanceable = true; references = {} (offset = {}; scale = 10)",
    ],
)
def test_every_arc_counts(tmp_path, uncomposed, meta):
    with pytest.raises(limits.LimitError, match=TOO_MANY):
        read_stage(tmp_path, *levels(by(meta)))


def test_only_the_chosen_variants_count(tmp_path):
    assert not read_stage(tmp_path, *levels(in_a_variant)).pieces
    with pytest.raises(limits.LimitError, match=TOO_MANY):
        read_stage(tmp_path, *levels(in_a_variant), variant="on")


def test_what_is_switched_off_does_not_count(tmp_path):
    assert not read_stage(tmp_path, *levels(by("active = false; references = {}"))).pieces


@pytest.mark.parametrize("target", ["@{}.usda@", "@{}.usda@</Alias/In>", '@`"{}.${{E}}"`@'])
def test_references_between_files_count(tmp_path, uncomposed, target):
    head = '#usda 1.0\n(defaultPrim = "A")\n'
    for level in range(9):
        children = [
            prim(f'def "c{n}"', meta=f"references = {target.format(level + 1)}") for n in range(10)
        ]
        alias = prim('def "Alias"', meta="references = </B>")
        within = prim('def "B"', prim('def "In"', *children))
        write_stage(
            tmp_path / f"{level}.usda", prim('def "A"', *children), alias, within, head=head
        )
    head = '#usda 1.0\n(expressionVariables = {string E = "usda"})\n'
    path = write_stage(
        tmp_path / "a.usda", prim('def "Top"', meta="references = @0.usda@"), head=head
    )
    with pytest.raises(limits.LimitError, match=TOO_MANY):
        stage.read_stage(path, None)


def test_a_stronger_layer_may_undo_the_instancing(tmp_path, uncomposed):
    write_stage(tmp_path / "weak.usda", *levels(by("instanceable = true; references = {}")))
    undone = [prim(f'over "c{n}"', meta="instanceable = false") for n in range(10)]
    overs = [prim(f'over "L{level}"', *undone) for level in range(1, 10)]
    path = write_stage(tmp_path / "a.usda", *overs, head="#usda 1.0\n(subLayers = [@weak.usda@])\n")
    with pytest.raises(limits.LimitError, match=TOO_MANY):
        stage.read_stage(path, None)


def test_references_of_one_prim_multiply_too(tmp_path, uncomposed):
    def both(level):
        return f"references = [</A{level}>, </B{level}>]"

    prims = [prim(f'def "{name}{n}"', meta=both(n + 1)) for n in range(30) for name in "AB"]
    with pytest.raises(limits.LimitError, match=TOO_MANY):
        read_stage(tmp_path, *prims)


def test_sublayers_count(tmp_path, uncomposed):
    for level in range(30):
        head = f"#usda 1.0\n(subLayers = [@a{level + 1}.usda@, @b{level + 1}.usda@])\n"
        for name in "ab":
            write_stage(tmp_path / f"{name}{level}.usda", head=head)
    with pytest.raises(limits.LimitError, match="sublayers, and the limit is 10,000"):
        stage.read_stage(tmp_path / "a0.usda", None)


def test_one_cycle_warns_and_a_web_of_them_is_refused(tmp_path):
    loop = prim('def "A"', square(), prim('def "B"', meta="references = </A>"))
    model = read_stage(tmp_path, loop)
    assert len(model.pieces) == 1
    assert "Cycle" in model.omissions[0]
    everyone = f"references = [{', '.join(f'</P{n}>' for n in range(14))}]"
    with pytest.raises(limits.LimitError, match="lead back to themselves"):
        read_stage(tmp_path, *(prim(f'def "P{n}"', meta=everyone) for n in range(14)))


def test_a_prototype_counts_once(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "USD_PRIMS", 300)
    instanced = levels(by("instanceable = true; references = {}"), count=3)
    assert len(read_stage(tmp_path, *instanced).pieces) == 1000
    with pytest.raises(limits.LimitError, match="limit is 300"):
        read_stage(tmp_path, *levels(by("references = {}"), count=3))


def test_lamps_count_before_they_are_placed(tmp_path):
    prims = [*levels(by("instanceable = true; references = {}"), count=5)]
    with pytest.raises(limits.LimitError, match="lamps, and the limit is 50,000"):
        read_stage(tmp_path, prim('class "L0"', prim('def SphereLight "L"')), *prims[1:])
