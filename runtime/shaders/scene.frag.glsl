// What a surface sends to the eye: its glow, the baked light, the traced reflections and the sun.
#include "fragment.glsl"
#include "partition.glsl"
#include "reflected.glsl"
#include "sunlight.glsl"
layout(location = 0, index = 0) out vec4 radiance;  // and this projector's share of it
#ifdef BLENDED
layout(location = 0, index = 1) out vec4 passing;
#endif

const float WIDEST_GLINT = 0.18;  // the most that curvature adds to alpha squared (Kaplanyan et al. 2016)

// Per lux. A normal map is read at several places, and what lies between them widens the lobes.
vec3 in_sun(Layers layers, Point p) {
    vec3 dx = dFdx(p.normal), dy = dFdy(p.normal), sum = vec3(0.0);
    float blur = sun_blur + min(0.25 * (dot(dx, dx) + dot(dy, dy)), WIDEST_GLINT);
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

void main() {
    vec4 white = max(gl_FrontFacing ? front : back, 0.0) / centroid_position.w;
    Point p = point_here();
    Values values = values_here();
    Layers layers = layers_here(values, p);
    vec3 light = layers.emission + layers.diffuse * record[4].z * white.rgb;
#if GLOSS_KIND == 0 || COAT_KIND == 0
    light += albedo_of_kind(layers, 0) * reflected(BROAD, white.rgb, in_scene, p.normal);
#endif
#if GLOSS_KIND == 1 || COAT_KIND == 1
    light += albedo_of_kind(layers, 1) * reflected(SHARP, white.rgb, in_scene, p.normal);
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
