// A window as a thin pane. The twin of pipeline/tracing/glass.py.
#include "fresnel.glsl"
uniform vec3 glass_tints[16];  // of each kind
uniform float window_ior;

float pane_reflectance(float cosine) {
#ifdef PANES
    float face = fresnel(window_ior, cosine);
    return 2.0 * face / (1.0 + face);
#else
    return 0.0;
#endif
}
