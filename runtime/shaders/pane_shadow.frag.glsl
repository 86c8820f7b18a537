// What a layer of a window passes of the sun: its tint, or what it does not reflect.
#include "pane.glsl"
in vec3 pane_normal;
uniform sampler2DShadow opaque_depth;
uniform float side;  // of the map that is drawn
uniform vec3 sun_direction;
uniform vec3 tint;
out vec4 passing;

void main() {
    vec3 at = vec3(gl_FragCoord.xy / side, gl_FragCoord.z - fwidth(gl_FragCoord.z) - 1e-6);
    bool is_first = share_behind(WINDOWS_MAP, at) < 0.5;
#ifdef REFLECTING
    float cosine = abs(dot(normalize(pane_normal), sun_direction));
    passing = vec4(vec3(1.0 - pane_reflectance(cosine)), 0.0);
    if (!is_first) discard;
#else
    passing = vec4(tint, 0.0);
    // The first counts even under its frame, where a penumbra reaches.
    if (!is_first && textureLod(opaque_depth, at, 0.0) == 0.0) discard;
#endif
}
