import numpy as np
import pytest

from cavebake.errors import MalformedError, UserError
from cavebake.pipeline.importers.meshes import read_instanced, read_model
from support.usd import BINDS, material, prim, read_stage, shader, square, write_stage

RED, GREEN, BLUE = (1, 0, 0), (0, 1, 0), (0, 0, 1)


def coloured(*colours, interpolation="constant"):
    return f'color3f[] primvars:displayColor = {list(colours)} (interpolation = "{interpolation}")'


def instance(name, target, *lines, meta=""):
    arcs = f"instanceable = true; references = <{target}>; {meta}"
    return prim(f'def Xform "{name}"', *lines, meta=arcs)


def instancer(name, count, prototype, *lines, meta=""):
    return prim(
        f'def PointInstancer "{name}"',
        f"point3f[] positions = {[(2 * n, 0, 0) for n in range(count)]}",
        f"int[] protoIndices = {[0] * count}",
        f"rel prototypes = <{prototype}>",
        *lines,
        meta=meta,
    )


def colours(model):
    return [None if p.colours is None else tuple(p.colours[0]) for p in model.pieces]


def test_an_instance_takes_its_colour_from_above(tmp_path):
    tile = prim('class "Tile"', square())
    pair = prim('class "Pair"', instance("A", "/Tile"), instance("B", "/Tile", coloured(GREEN)))
    red = instance("Red", "/Pair", coloured(RED))
    blue = prim('def Xform "Blue"', coloured(BLUE), instance("Inner", "/Pair"))
    model = read_stage(tmp_path, tile, pair, red, blue, instance("Plain", "/Pair"))
    assert colours(model) == [RED, GREEN, BLUE, GREEN, None, GREEN]
    assert model.pieces[2].names == ("A", "Square", "Inner", "Blue")


def test_copies_that_inherit_the_same_share_their_arrays(tmp_path, in_this_process):
    copies = instancer(
        "P", 3, "/P/Square", square(), coloured(RED, BLUE, RED, interpolation="vertex")
    )

    first, second, third = read_instanced(write_stage(tmp_path / "a.usda", copies)).pieces
    assert first.shape_id == third.shape_id != second.shape_id


def test_each_copy_has_its_own_colour_also_when_nested(tmp_path):
    each = coloured(RED, GREEN, BLUE, interpolation="vertex")
    inner = instancer("Inner", 2, "/Outer/Inner/Square", square())
    outer = instancer("Outer", 3, "/Outer/Inner", each, "int64[] invisibleIds = [1]", inner)
    model = read_stage(tmp_path, outer)
    assert colours(model) == [RED, RED, BLUE, BLUE]
    assert [piece.positions[:, 0].min() for piece in model.pieces] == [0, 2, 4, 6]


def test_a_prototypes_own_colour_wins_and_indices_are_followed(tmp_path):
    each = coloured(RED, BLUE, interpolation="varying")
    indices = "int[] primvars:displayColor:indices = [1, 0]"
    both = prim('def Xform "Both"', square(), square(coloured(GREEN), name="Own"))
    model = read_stage(tmp_path, instancer("P", 2, "/P/Both", each, indices, both))
    assert colours(model) == [BLUE, GREEN, RED, GREEN]


@pytest.mark.parametrize(
    ("shelf", "target"),
    [
        (prim('over "Shelf"', prim('def Xform "A"', square())), "/Shelf/A"),
        (prim('class "Shelf"', prim('def Xform "A"', square())), "/Shelf/A"),
        (prim('class Xform "Shelf"', square(), square(name="B").replace("def", "over")), "/Shelf"),
        (prim('over "Shelf"', instance("A", "/Tile")), "/Shelf/A"),
        (prim('def Scope "Shelf"', 'token visibility = "invisible"', square()), "/Shelf/Square"),
    ],
)
def test_a_prototype_may_lie_where_nothing_is_drawn(tmp_path, shelf, target):
    model = read_stage(tmp_path, prim('class "Tile"', square()), shelf, instancer("P", 2, target))
    assert [piece.positions[:, 0].min() for piece in model.pieces] == [0, 2]


def test_a_material_reads_the_primvars_of_each_instance(tmp_path):
    nodes = [
        shader(
            "Paint",
            "UsdPrimvarReader_float3",
            'string inputs:varname = "paint"',
            "float3 inputs:fallback = (0, 1, 0)",
        ),
        shader("Wear", "UsdPrimvarReader_float", 'string inputs:varname = "wear"'),
    ]
    inputs = (
        "color3f inputs:diffuseColor.connect = </M/Paint.outputs:result>",
        "float inputs:roughness.connect = </M/Wear.outputs:result>",
    )
    tile = prim('class "Tile"', square())
    bound = "rel material:binding = </M>"
    own = "color3f primvars:paint = (1, 0, 0)", "float primvars:wear = 0.25"
    both = (
        instance("A", "/Tile", bound, *own, meta=BINDS),
        instance("B", "/Tile", bound, meta=BINDS),
    )
    painted, plain = read_stage(tmp_path, material(*inputs, nodes=nodes), tile, *both).pieces
    assert (*painted.colours[0] * painted.material.colour, painted.material.roughness) == (
        *RED,
        0.25,
    )
    assert (plain.colours, plain.material.colour) == (None, GREEN)


def test_each_instance_has_its_own_bindings(tmp_path):
    tile = prim('class "Tile"', square("rel material:binding = </Own>", meta=BINDS))
    strong = 'rel material:binding = </Strong> (bindMaterialAs = "strongerThanDescendants")'
    listed = prim(
        'def Xform "G"',
        "rel collection:some:includes = </G/B/Square>",
        "rel material:binding:collection:some = [</G.collection:some>, </Listed>]"
        ' (bindMaterialAs = "strongerThanDescendants")',
        instance("A", "/Tile"),
        instance("B", "/Tile"),
        instance("C", "/Tile", strong, meta=BINDS),
        meta='prepend apiSchemas = ["MaterialBindingAPI", "CollectionAPI:some"]',
    )
    copies = instancer("P", 1, "/Shelf/Square", "rel material:binding = </Strong>", meta=BINDS)
    materials = [material(name=name) for name in ("Own", "Strong", "Listed")]
    model = read_stage(tmp_path, *materials, tile, listed, prim('over "Shelf"', square()), copies)
    assert [piece.material.name for piece in model.pieces] == ["Own", "Listed", "Strong", "Strong"]


def test_display_opacity(tmp_path):
    varied = 'float[] primvars:displayOpacity = [0, 0, 1, 1] (interpolation = "vertex")'
    faint = instance("Faint", "/Tile", "float[] primvars:displayOpacity = [0.25]")
    even, uneven = read_stage(
        tmp_path, prim('class "Tile"', square()), faint, square(varied)
    ).pieces
    assert (even.material.opacity, even.alphas) == (0.25, None)
    np.testing.assert_array_equal(uneven.alphas[:, 0], uneven.positions[:, 1])


def test_a_variant_is_chosen_within_instances_and_prototypes(tmp_path):
    def trimmed(head):
        choices = [f'"{n}" {{\n{square(name=n)}}}\n' for n in ("cloth", "leather")]
        meta = 'variants = { string trim = "cloth" }; prepend variantSets = "trim"'
        return prim(head, f'variantSet "trim" = {{\n{"".join(choices)}}}', meta=meta)

    prims = prim('class "Car"', trimmed('def "Seat"')), instance("A", "/Car")
    prims += prim('over "Shelf"', trimmed('def "Seat"')), instancer("P", 1, "/Shelf/Seat")
    model = read_stage(tmp_path, *prims, variant="leather")
    assert [piece.names[0] for piece in model.pieces] == ["leather"] * 2
    assert model.variants == ["cloth", "leather"]


def test_moving_copies_stand_where_they_start(tmp_path):
    moving = prim(
        'def PointInstancer "P"',
        "point3f[] positions.timeSamples = {1: [(5, 0, 0)], 2: [(6, 0, 0)]}",
        "vector3f[] velocities.timeSamples = {1: [(24, 0, 0)], 2: [(24, 0, 0)]}",
        "int[] protoIndices = [0]",
        "rel prototypes = </P/Square>",
        square(),
    )
    assert read_stage(tmp_path, moving).pieces[0].positions[:, 0].min() == 5


def test_a_missing_prototype_is_named_and_the_others_stay(tmp_path):
    copies = instancer("P", 2, "/P/Square", square())
    copies = copies.replace("[0, 0]", "[1, 0]").replace("</P/Square>", "[</P/Square>, </Gone>]")
    model = read_stage(tmp_path, copies)
    assert [piece.positions[:, 0].min() for piece in model.pieces] == [2]
    assert "copies in 'P'" in model.omissions[0]


def test_an_instancer_of_itself_is_refused(tmp_path):
    with pytest.raises(MalformedError, match="contains itself"):
        read_stage(tmp_path, prim('def "A"', instancer("P", 1, "/A")))


def test_too_few_values_are_named(tmp_path):
    model = read_stage(tmp_path, square(coloured(RED, interpolation="vertex")))
    assert colours(model) == [None]
    assert "'displayColor' in 'Square'" in model.notes[0]


@pytest.mark.parametrize(
    "content",
    [
        "",
        prim('def Mesh "M"') + prim('def PointInstancer "P"') + prim('def SphereLight "L"'),
        instancer("P", 2, "/Gone") + instancer("Q", 2, "/A").replace("rel prototypes = </A>", ""),
    ],
)
def test_a_stage_without_a_surface_is_not_called_damaged(tmp_path, in_this_process, content):
    with pytest.raises(UserError, match="holds no triangles") as refusal:
        read_model(write_stage(tmp_path / "a.usda", content))
    assert "cut off" not in str(refusal.value)
