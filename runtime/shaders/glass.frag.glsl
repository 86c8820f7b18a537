// A layer of a window: its tint, or what it mirrors.
#include "pane.glsl"
#include "reflected.glsl"
in vec3 in_scene;
in vec3 pane_normal;
uniform vec3 eye;
uniform vec3 tint;
layout(location = 0, index = 0) out vec4 radiance;
layout(location = 0, index = 1) out vec4 passing;  // multiplies what lies behind

void main() {
    radiance = vec4(0.0);
#ifdef REFLECTING
    vec3 wo = normalize(eye - in_scene);
    vec3 normal = normalize(pane_normal + vec3(0.0, 1e-9, 0.0));
    normal = faceforward(normal, -wo, normal);
    float cosine = dot(normal, wo);
    float reflectance = pane_reflectance(cosine);
    passing = vec4(vec3(1.0 - reflectance), 1.0);
#ifdef TRACED
    if (is_behind(SHARP, in_scene, cosine)) discard;  // only the nearest pane counts
    radiance.rgb = reflectance * reflected(SHARP, vec3(0.0), in_scene, normal);
#endif
#else
    passing = vec4(tint, 1.0);
#endif
}
