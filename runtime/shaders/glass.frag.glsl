// A layer of a window: its tint, or what it mirrors. The second colour multiplies what lies behind.
#include "pane.glsl"
#include "reflected.glsl"
in vec3 in_scene;
in vec3 pane_normal;
uniform vec3 eye;
uniform vec3 tint;
layout(location = 0, index = 0) out vec4 radiance;
layout(location = 0, index = 1) out vec4 passing;

void main() {
    radiance = vec4(0.0);
#ifdef REFLECTING
    vec3 wo = normalize(eye - in_scene), normal = normalize(pane_normal + vec3(0.0, 1e-9, 0.0));
    float reflectance = pane_reflectance(abs(dot(normal, wo)));
    passing = vec4(vec3(1.0 - reflectance), 1.0);
#ifdef TRACED
    if (is_behind(SHARP, in_scene, abs(dot(normal, wo)))) discard;  // only the nearest pane counts
    radiance.rgb = reflectance * reflected(SHARP, vec3(0.0), in_scene, faceforward(normal, -wo, normal));
#endif
#else
    passing = vec4(tint, 1.0);
#endif
}
