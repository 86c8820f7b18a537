// A window: what it mirrors, and the factor of what lies behind it.
#include "pane.glsl"
#include "reflected.glsl"
in vec3 in_scene;
in vec3 pane_normal;
uniform vec3 eye;
layout(location = 0, index = 0) out vec4 radiance;
layout(location = 0, index = 1) out vec4 passing;

void main() {
    vec3 wo = normalize(eye - in_scene), normal = normalize(pane_normal + vec3(0.0, 1e-9, 0.0));
    float reflectance = pane_reflectance(abs(dot(normal, wo)));
    radiance = vec4(0.0);
    passing = vec4(transmittance * (1.0 - reflectance), 1.0);
#ifdef TRACED
    if (is_behind(SHARP, in_scene, abs(dot(normal, wo)))) discard;  // only the nearest pane counts
    radiance.rgb = reflectance * reflected(SHARP, vec3(0.0), in_scene, faceforward(normal, -wo, normal));
#endif
}
