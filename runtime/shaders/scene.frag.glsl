// What a surface sends to the eye: its glow, the baked light, the traced reflections and lamps, and the sun.
#include "fragment.glsl"
#include "partition.glsl"
#include "reflected.glsl"
#include "sunlight.glsl"
layout(location = 0, index = 0) out vec4 radiance;  // and this projector's share of it
#ifdef BLENDED
layout(location = 0, index = 1) out vec4 passing;
#endif
#ifdef LAMPS
centroid in vec3 front_lamps, back_lamps;

// What tracing their direct light changes in the baked light.
vec3 lamps_instead(Point p) {
    vec4 soft = vec4(0.0, 0.0, 0.0, 1.0), hard = soft;
#ifdef SOFT_LAMPS
    soft = gathered_at(SOFT, in_scene, p.normal);
#endif
#ifdef HARD_LAMPS
    hard = gathered_at(HARD, in_scene, p.normal);
#endif
    vec3 baked = (gl_FrontFacing ? front_lamps : back_lamps) / centroid_position.w;
    return min(soft.a, hard.a) * (soft.rgb + hard.rgb - record[4].z * baked);
}
#else
#define lamps_instead(p) vec3(0.0)
#endif

// Per lux. A normal map is read at several places, and what lies between them widens the lobes.
vec3 in_sun(Layers layers, Point p) {
    vec3 sum = vec3(0.0);
    float blur = sun_blur + curvature_blur(p.normal);
    const int TAPS = HAS_MAP(3) || HAS_MAP(4) ? RELIEF_TAPS : 1;
    const float WIDTH = 0.5 / sqrt(float(TAPS));  // a mipmap blurs by twice its step
    for (int tap = 0; tap < TAPS; tap++) {
        vec2 offset = vec2((float(tap) + 0.5) / float(TAPS), fract(0.5 + 0.618 * float(tap))) - 0.5;
        vec4 body = RELIEF(3, map3, p.normal, offset, WIDTH);
        float facing = max(dot(body.xyz, sun_direction), 0.0) / (1.0 + body.w);
        sum += layers.diffuse * facing / PI * (HAS_MAP(3) ? past_terminator(p.normal, body.xyz, sun_direction) : 1.0);
#ifdef GLOSSY
        vec3 normal = reflecting_above(body.xyz, p.flat_normal, p.wo);
        sum += evaluate_lobe(layers.gloss, blur + 2.0 * body.w, normal, p.wo, sun_direction);
#endif
#ifdef COATED
        vec4 coat = RELIEF(4, map4, p.normal, offset, WIDTH);
        normal = reflecting_above(coat.xyz, p.flat_normal, p.wo);
        sum += evaluate_lobe(layers.coat, blur + 2.0 * coat.w, normal, p.wo, sun_direction);
#endif
    }
    return sum * float(dot(p.normal, sun_direction) > 0.0) / float(TAPS);
}

// Rays are traced from the nearest surface. The inner face of a solid lens borrows those of the
// outer one, and its light must first pass that.
vec3 reaching(Layers layers, Point p) {
#if defined(LENS) && defined(TRACED)
    const float THICKEST = 0.03;  // of its distance; from further behind it borrows nothing
    float far = THICKEST * distance(eye, in_scene) * float(peak(layers.passing) > 0.0);
    if (intersect(spawn_ray(in_scene, p.flat_normal), p.wo, far, false).record != MISS) return layers.passing;
#endif
    return vec3(1.0);
}

void main() {
    vec4 white = max(gl_FrontFacing ? front : back, 0.0) / centroid_position.w;
    Point p = point_here();
    Values values = values_here();
    Layers layers = layers_here(values, p);
    vec3 light = layers.emission + layers.diffuse * max(record[4].z * white.rgb + lamps_instead(p), 0.0);
    vec3 share = reaching(layers, p);
#if GLOSS_KIND == 0 || COAT_KIND == 0
    light += albedo_of_kind(layers, 0) * share * reflected(BROAD, white.rgb, in_scene, p.normal);
#endif
#if GLOSS_KIND == 1 || COAT_KIND == 1
    light += albedo_of_kind(layers, 1) * share * reflected(SHARP, white.rgb, in_scene, p.normal);
#endif
#ifdef SUN
    vec3 per_lux = in_sun(layers, p);
    if (peak(per_lux) > 0.0) light += per_lux * sunlight(on_plane, in_scene, p.flat_normal, p.wo, white.a > 0.5);
#endif
    radiance = vec4(light, share_of(vec4(in_scene, 1.0)));
#ifdef BLENDED
    passing = vec4(layers.passing, 1.0);
#endif
    cut_out(values);
}
