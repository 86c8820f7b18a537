// For each texel of a window, one sharp ray. The drawing of the window adds its reflectance.
#include "microfacet.glsl"
#include "rays.glsl"
in vec3 in_scene;
in vec3 pane_normal;
uniform vec3 eye;

void main() {
    vec3 wo = jittered(normalize(eye - in_scene));
    vec3 normal = jittered(normalize(pane_normal));
    normal = faceforward(normal, -wo, normal);
    guide = vec4(normal, distance(eye, in_scene));
    origin = vec4(spawn_ray(in_scene, normal), 0.0);
    alphas = vec4(SMOOTHEST);
    broad_ray = vec4(0.0);
    sharp_ray = vec4(reflect(-wo, normal), 1.0);
#ifdef LAMPS
    broad_lobe = vec4(0.0);
    sharp_lobe = vec4(normal, 1.0);
#endif
}
