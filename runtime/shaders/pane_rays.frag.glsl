// What rays.frag writes, for a window: one sharp ray, whose reflectance the drawing of it adds.
#include "bvh.glsl"
#include "sobol.glsl"
in vec3 in_scene;
in vec3 pane_normal;
uniform vec3 eye;
layout(location = 0) out vec4 guide;
layout(location = 1) out vec4 origin;
layout(location = 2) out vec4 alphas;
layout(location = 4) out vec4 sharp_ray;
#ifdef LAMPS
layout(location = 5) out vec4 broad_lobe;
layout(location = 6) out vec4 sharp_lobe;
#endif

const float SMOOTHEST = 2e-4;

void main() {
    vec2 place = place_in_texel();
    vec3 wo = normalize(eye - in_scene), normal = normalize(pane_normal);
    wo = normalize(wo + place.x * dFdx(wo) + place.y * dFdy(wo));
    normal = normalize(normal + place.x * dFdx(normal) + place.y * dFdy(normal));
    normal = faceforward(normal, -wo, normal);
    guide = vec4(normal, distance(eye, in_scene));
    origin = vec4(spawn_ray(in_scene, normal), 0.0);
    alphas = vec4(SMOOTHEST);
    sharp_ray = vec4(reflect(-wo, normal), 1.0);
#ifdef LAMPS
    broad_lobe = vec4(0.0);
    sharp_lobe = vec4(normal, 1.0);
#endif
}
