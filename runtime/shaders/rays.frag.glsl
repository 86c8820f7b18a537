// For each texel, a reflected ray of each kind. A normal map is read unfiltered, at a random place.
#include "rays.glsl"
#include "relief.glsl"
uniform float pixel_width;  // in texels

const float TAP_WIDTH = 0.125;  // pixels, as in a settled picture of scene.frag

Lobe only_if(bool is_wanted, Lobe lobe) {
    float strength = float(is_wanted);
    return Lobe(strength * lobe.f0, strength * lobe.f90, strength * lobe.albedo, lobe.alpha);
}

void main() {
    Point p = point_here();
    float blur = curvature_blur(p.normal);
    p.wo = jittered(p.wo);
    p.normal = jittered(p.normal);
    MaterialParams params = params_here();
    vec2 random = sobol_2d(0u);
    vec2 offset = sobol_2d(1u) - 0.5;
    vec3 of_body = reflecting_above(body_normal(p.normal, offset, 0.0).xyz, p.flat_normal, p.wo);
    vec3 of_coat = reflecting_above(coat_normal(p.normal, offset, 0.0).xyz, p.flat_normal, p.wo);
    Layers shown = layers_here(params, p);
    Layers own = layers_of(params, dot(of_body, p.wo), dot(of_coat, p.wo));

    vec4 rays[2] = vec4[](vec4(0.0), vec4(0.0));
    vec4 lobes[2] = rays;
    alphas = vec4(0.0);
    for (int kind = 0; kind < 2; kind++) {
        bool has_gloss = GLOSS_KIND == kind;
        bool has_coat = COAT_KIND == kind;
        if (!has_gloss && !has_coat) continue;
        Lobe gloss = only_if(has_gloss, own.gloss);
        Lobe coat = only_if(has_coat, own.coat);
        LobeChoice choice = choose_lobe(gloss, coat, random);
        vec3 normal = choice.is_coat ? of_coat : of_body;
        vec3 wi;
        vec3 weight = sample_lobe(choice.lobe, normal, p.wo, choice.random, wi);
        bool is_above = min(dot(wi, p.normal), dot(wi, p.flat_normal)) > 0.0;
        float scale = 1.0 / max(choice.chance * mean(albedo_of_kind(shown, kind)), 1e-9);
        rays[kind] = vec4(wi, is_above ? scale * mean(weight) : 0.0);
        lobes[kind] = scale * vec4(normal * mean(choice.lobe.f90), mean(choice.lobe.f0));
        alphas[kind] = min(has_gloss ? gloss.alpha : 1.0, has_coat ? coat.alpha : 1.0);
        alphas[2 + kind] = sqrt(square(choice.lobe.alpha) + blur);
    }
    guide = vec4(body_normal(p.normal, vec2(0.0), 2.0).xyz, distance(eye, in_scene));
    origin = vec4(spawn_ray(in_scene, p.flat_normal), (gl_FrontFacing ? front : back).a);
    broad_ray = rays[0];
    vec4 tap = body_normal(p.normal, offset, TAP_WIDTH * pixel_width);
    broad_ray.xyz *= broad_guess(params, p, lean_here(p.normal), tap);
    sharp_ray = rays[1];
#ifdef LAMPS
    broad_lobe = lobes[0];
    sharp_lobe = lobes[1];
#endif
    cut_out(params);
}
