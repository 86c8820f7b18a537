"""What a build looks like, and how two builds differ."""

RIG_PICTURES = {
    "before": "White, simulated from the viewer's place: before correction",
    "after": "The same after blending, levelling and hot-spot correction",
    "grid": "The test grid, which should join up across projectors",
    "coverage": "Coverage",
    "pixels": "Size of a pixel on the surface, of the finest projector there",
    "brightness": "Luminance of white, after correction",
}
