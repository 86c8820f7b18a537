// A window as a thin pane. The twin of pipeline/tracing/glass.py.
#include "maths.glsl"
uniform vec3 glass_tints[16];  // of each kind
uniform float window_ior;
// The sun's depth maps of the windows and of the openings, which lie side by side.
uniform sampler2DShadow way_in_depth;

const float WINDOWS_MAP = 0.0;
const float OPENINGS_MAP = 1.0;

float pane_reflectance(float cosine) {
#ifdef PANES
    float face = fresnel(window_ior, cosine);
    return 2.0 * face / (1.0 + face);
#else
    return 0.0;
#endif
}

// How much of a point lies behind what one of those maps holds.
float share_behind(float map, vec3 at) {
    float across = (clamp(at.x, 0.0, 1.0) + map) / 2.0;
    return 1.0 - textureLod(way_in_depth, vec3(across, at.y, min(at.z, 1.0)), 0.0);
}
