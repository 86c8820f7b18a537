// What a surface sends to the eye: its glow, the baked light, the traced reflections and lamps,
// and the sun.
#include "partition.glsl"
#include "reflected.glsl"
#include "relief.glsl"
#include "sunlight.glsl"
layout(location = 0, index = 0) out vec4 radiance;  // and this projector's share of it
#ifdef BLENDED
layout(location = 0, index = 1) out vec4 passing;
#endif
#ifdef LAMPS
centroid in vec3 front_lamps, back_lamps;
#endif

// A normal map is read at several places, and what lies between them widens the lobes.
const int TAPS = HAS_NORMAL_MAP || HAS_COAT_NORMAL_MAP ? RELIEF_TAPS : 1;
const float TAP_WIDTH = 0.5 / sqrt(float(TAPS));  // a mipmap blurs by twice its step

vec2 tap_offset(int tap) {
    return vec2((float(tap) + 0.5) / float(TAPS), fract(0.5 + 0.618 * float(tap))) - 0.5;
}

// The means of `diffuse_relief` and `broad_guess` over the pixel.
void in_shade(MaterialParams params, Point p, out float relief, out float guess) {
    Lean lean = lean_here(p.normal);
    relief = 0.0;
    guess = 0.0;
    for (int tap = 0; tap < TAPS; tap++) {
        vec4 body = body_normal(p.normal, tap_offset(tap), TAP_WIDTH);
        relief += diffuse_relief(p, lean, body) / float(TAPS);
        guess += broad_guess(params, p, lean, body) / float(TAPS);
    }
}

// What tracing the lamps' direct light changes in the baked light.
vec3 lamp_correction(Point p, float relief) {
#ifdef LAMPS
    vec4 soft = vec4(0.0, 0.0, 0.0, 1.0);
    vec4 hard = soft;
#ifdef SOFT_LAMPS
    soft = gathered_at(SOFT, in_scene, p.normal);
#endif
#ifdef HARD_LAMPS
    hard = gathered_at(HARD, in_scene, p.normal);
#endif
    vec3 baked = (gl_FrontFacing ? front_lamps : back_lamps) / centroid_position.w;
    return min(soft.a, hard.a) * (soft.rgb + hard.rgb - relief * baked);
#else
    return vec3(0.0);
#endif
}

vec3 sun_glint(Lobe lobe, float blur, vec3 normal, vec3 wo) {
    return evaluate_lobe(lobe, blur, normal, wo, sun_direction, sun_radius);
}

// Per lux.
vec3 in_sun(Layers layers, Point p) {
    // The view turns within a pixel too, or a flat mirror would hit or miss a small sun by chance.
    float curvature = curvature_blur(p.normal) + curvature_blur(p.wo / 3.0);
    vec3 sum = vec3(0.0);
    for (int tap = 0; tap < TAPS; tap++) {
        vec4 body = body_normal(p.normal, tap_offset(tap), TAP_WIDTH);
        float facing = max(dot(body.xyz, sun_direction), 0.0) / (1.0 + body.w);
        if (HAS_NORMAL_MAP) facing *= past_terminator(p.normal, body.xyz, sun_direction);
        sum += layers.diffuse * facing / PI;
#ifdef GLOSSY
        vec3 of_gloss = reflecting_above(body.xyz, p.flat_normal, p.wo);
        sum += sun_glint(layers.gloss, curvature + 2.0 * body.w, of_gloss, p.wo);
#endif
#ifdef COATED
        vec4 coat = coat_normal(p.normal, tap_offset(tap), TAP_WIDTH);
        vec3 of_coat = reflecting_above(coat.xyz, p.flat_normal, p.wo);
        sum += sun_glint(layers.coat, curvature + 2.0 * coat.w, of_coat, p.wo);
#endif
    }
    return sum * float(dot(p.normal, sun_direction) > 0.0) / float(TAPS);
}

// Rays are traced from the nearest surface. The inner face of a solid lens borrows those of the
// outer one, and its light must first pass that.
vec3 share_reaching(Layers layers, Point p) {
#if defined(LENS) && defined(TRACED)
    const float THICKEST = 0.03;  // of its distance; from further behind it borrows nothing
    float far = THICKEST * distance(eye, in_scene) * float(peak(layers.passing) > 0.0);
    Hit outer = intersect(spawn_ray(in_scene, p.flat_normal), p.wo, far, false);
    if (outer.record != MISS) return layers.passing;
#endif
    return vec3(1.0);
}

void main() {
    vec4 white = baked_light();
    Point p = point_here();
    MaterialParams params = params_here();
    Layers layers = layers_here(params, p);
    float relief, guess;
    in_shade(params, p, relief, guess);
    vec3 diffuse = max(relief * white.rgb + lamp_correction(p, relief), 0.0);
    vec3 light = layers.emission + layers.diffuse * diffuse;
    vec3 share = share_reaching(layers, p);
#if GLOSS_KIND == 0 || COAT_KIND == 0
    vec3 broad = guess * reflected(BROAD, white.rgb / guess, in_scene, p.normal);
    light += albedo_of_kind(layers, 0) * share * broad;
#endif
#if GLOSS_KIND == 1 || COAT_KIND == 1
    light += albedo_of_kind(layers, 1) * share * reflected(SHARP, white.rgb, in_scene, p.normal);
#endif
#ifdef SUN
    vec3 per_lux = in_sun(layers, p);
    if (peak(per_lux) > 0.0) {
        light += per_lux * sunlight(on_plane, in_scene, p.flat_normal, p.wo, white.a > 0.5);
    }
#endif
    radiance = vec4(light, share_of(vec4(in_scene, 1.0)));
#ifdef BLENDED
    passing = vec4(layers.passing, 1.0);
#endif
    cut_out(params);
}
