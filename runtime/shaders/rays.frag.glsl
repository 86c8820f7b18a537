// For each texel, a reflected ray of each kind. A normal map is read unfiltered, at a random place.
#include "fragment.glsl"
#include "bvh.glsl"
#include "sobol.glsl"
layout(location = 0) out vec4 guide;      // the filtered normal, and the distance
layout(location = 1) out vec4 origin;     // and 1 if the window mask holds
layout(location = 2) out vec4 alphas;     // of each kind, or 0 if it has none; then of its glints
layout(location = 3) out vec4 broad_ray;  // its direction, and its weight over the kind's albedo
layout(location = 4) out vec4 sharp_ray;
#ifdef LAMPS
layout(location = 5) out vec4 broad_lobe;  // for glints: its normal times its f90, and its f0, over its albedo
layout(location = 6) out vec4 sharp_lobe;
#endif

Lobe only_if(bool is_wanted, Lobe lobe) {
    float strength = float(is_wanted);
    return Lobe(strength * lobe.f0, strength * lobe.f90, strength * lobe.albedo, lobe.alpha);
}

void main() {
    Point p = point_here();
    vec2 place = place_in_texel();
    float blur = curvature_blur(p.normal);
    p.wo = normalize(p.wo + place.x * dFdx(p.wo) + place.y * dFdy(p.wo));
    p.normal = normalize(p.normal + place.x * dFdx(p.normal) + place.y * dFdy(p.normal));
    Values values = values_here();
    vec2 random = sobol_2d(0u), offset = HAS_MAP(3) || HAS_MAP(4) ? sobol_2d(1u) - 0.5 : vec2(0.0);
    vec3 normal = reflecting_above(RELIEF(3, map3, p.normal, offset, 0.0).xyz, p.flat_normal, p.wo);
    vec3 coat_normal = reflecting_above(RELIEF(4, map4, p.normal, offset, 0.0).xyz, p.flat_normal, p.wo);
    Layers shown = layers_here(values, p), own = layers_of(values, dot(normal, p.wo), dot(coat_normal, p.wo));
    vec4 rays[2], lobes[2];
    alphas = vec4(0.0);
    for (int kind = 0; kind < 2; kind++) {
        rays[kind] = lobes[kind] = vec4(0.0);
        if (GLOSS_KIND != kind && COAT_KIND != kind) continue;
        Lobe gloss = only_if(GLOSS_KIND == kind, own.gloss), coat = only_if(COAT_KIND == kind, own.coat);
        vec3 wi, weight = sample_lobes(gloss, normal, coat, coat_normal, p.wo, random, wi);
        bool is_above = min(dot(wi, p.normal), dot(wi, p.flat_normal)) > 0.0;
        rays[kind] = vec4(wi, is_above ? mean(weight) / max(mean(albedo_of_kind(shown, kind)), 1e-9) : 0.0);
        alphas[kind] = min(GLOSS_KIND == kind ? gloss.alpha : 1.0, COAT_KIND == kind ? coat.alpha : 1.0);
        float chance = (mean(gloss.albedo) + 1e-12) / (mean(gloss.albedo + coat.albedo) + 1e-12);
        if (random.x >= chance) gloss = coat;
        float scale = 1.0 / max((random.x < chance ? chance : 1.0 - chance) * mean(albedo_of_kind(shown, kind)), 1e-9);
        lobes[kind] = scale * vec4((random.x < chance ? normal : coat_normal) * mean(gloss.f90), mean(gloss.f0));
        alphas[2 + kind] = sqrt(gloss.alpha * gloss.alpha + blur);
    }
    guide = vec4(RELIEF(3, map3, p.normal, vec2(0.0), 2.0).xyz, distance(eye, in_scene));
    origin = vec4(spawn_ray(in_scene, p.flat_normal), (gl_FrontFacing ? front : back).a);
    broad_ray = rays[0];
    sharp_ray = rays[1];
#ifdef LAMPS
    broad_lobe = lobes[0];
    sharp_lobe = lobes[1];
#endif
    cut_out(values);
}
