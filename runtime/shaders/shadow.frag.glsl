// A see-through part, as the sun sees it. `eye` is far towards the sun.
#include "fragment.glsl"
uniform sampler2DShadow opaque_depth;
uniform float side;  // of the map that is drawn
out vec4 passing;    // and its depth

void main() {
    MaterialParams params = params_here();
    passing = vec4(layers_here(params, point_here()).passing, gl_FragCoord.z);
#ifdef BLENDED
    vec3 at = vec3(gl_FragCoord.xy / side, gl_FragCoord.z - fwidth(gl_FragCoord.z));
    if (textureLod(opaque_depth, at, 0.0) == 0.0) discard;
#endif
    cut_out(params);
}
