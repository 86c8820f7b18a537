// What lies at a hit: its baked light and its material.
#ifndef HITS
#define HITS
#include "bvh.glsl"
#include "material.glsl"
#include "projection.glsl"
#include "vertices.glsl"
uniform samplerBuffer white_radiance;
// For each material: its FACTORS, the placings of three patterns, and the place of its falloff.
uniform samplerBuffer records;
uniform sampler2DArray patterns;

const int COLOUR_PLACING = FACTORS;
const int EMISSION_PLACING = FACTORS + 2;
const int OPACITY_PLACING = FACTORS + 4;
const int FALLOFF_PLACE = FACTORS + 6;
const int RECORD_TEXELS = FACTORS + 7;

// The normals are those of the side that is hit.
struct Interaction {
    MaterialParams params;
    vec3 white;      // what a white surface would send out, without direct sun
    bool is_masked;  // whether the window mask holds
    vec3 flat_normal;
    vec3 normal;
    float openness;
    int group;       // of lamps
};

// The second row of its placing ends in 9 * its layer + 3 * its wrap down + its wrap across.
vec4 pattern_at(int placing, vec4 uvs) {
    const vec2 REPEATED = vec2(0.0);
    const vec2 MIRRORED = vec2(1.0);
    vec4 second = texelFetch(records, placing + 1);
    int code = int(second.w);
    vec2 wrap = vec2(code % 3, code / 3 % 3);
    vec2 place = placed(texelFetch(records, placing), second, uvs);
    place = mix(place, fract(place), equal(wrap, REPEATED));
    place = mix(place, 1.0 - abs(mod(place, 2.0) - 1.0), equal(wrap, MIRRORED));
    return code < 0 ? vec4(1.0) : textureLod(patterns, vec3(place, code / 9), 0.0);
}

// The factor on a panel's glow at this cosine to its front; 1 for any other material.
float falloff_at(int first, float cosine) {
    int start = int(texelFetch(records, first + FALLOFF_PLACE).x);
    float degree = degrees(acos(min(abs(cosine), 1.0)));
    vec2 factors = texelFetch(records, max(start, 0) + int(degree)).xy;
    return start < 0 ? 1.0 : step(0.0, cosine) * mix(factors.x, factors.y, fract(degree));
}

// By the side of its box that faces it most.
vec2 projected_place(int face, vec3 weights, vec3 front_normal) {
    vec4 box = box_of(vertex_of(face, 0));
    vec3 place = pattern_origin;
    for (int n = 0; n < 3; n++) place += weights[n] * position_of(vertex_of(face, n));
    vec3 normal = into_box(box, front_normal);
    float most = peak(abs(normal));
    int side = abs(normal.x) == most ? 0 : abs(normal.y) == most ? 1 : 2;
    return into_box(box, place) * side_axes(side, normal);
}

Interaction interaction_at(Hit hit, vec3 direction) {
    vec3 weights = vec3(1.0 - hit.weights.x - hit.weights.y, hit.weights);
    int face = hit.record == MISS ? 0 : texelFetch(bvh, hit.record + 1).w;
    vec3 front = front_of(hit.record);
    float side = dot(direction, front) > 0.0 ? -1.0 : 1.0;

    vec4 white = vec4(0.0);
    vec4 uvs = vec4(0.0);
    vec3 normal = vec3(0.0);
    vec3 tint = vec3(0.0);
    float opacity = 1.0;
    for (int corner = 0; corner < 3; corner++) {
        float weight = weights[corner];
        int vertex = vertex_of(face, corner);
        ivec2 sides = sides_of(vertex);
        vec4 colour = colour_of(vertex);
        white += weight * texelFetch(white_radiance, side > 0.0 ? sides.x : sides.y);
        uvs += weight * uvs_of(vertex);
        normal += side * weight * normal_of(vertex);
        tint += weight * colour.rgb;
        opacity -= weight * (1.0 - colour.a);
    }

    int first = RECORD_TEXELS * texelFetch(bvh, hit.record + 2).w;
    vec4 record[FACTORS];
    for (int row = 0; row < FACTORS; row++) record[row] = texelFetch(records, first + row);
    vec3 glow = vec3(1.0);
    tint = vertex_tint(record, tint);
#ifdef COLOUR_PATTERNS
    vec4 colour_uvs = uvs;
#ifdef BOXES
    bool is_projected = texelFetch(records, first + COLOUR_PLACING).w > 1.0;
    if (is_projected) colour_uvs.zw = projected_place(face, weights, side * normal);
#endif
    tint *= pattern_at(first + COLOUR_PLACING, colour_uvs).rgb;
#endif
#ifdef EMISSION_PATTERNS
    glow = pattern_at(first + EMISSION_PLACING, uvs).rgb;
#endif
#ifdef OPACITY_PATTERNS
    opacity *= pattern_at(first + OPACITY_PLACING, uvs).a;
#endif
#ifdef FALLOFFS
    glow *= falloff_at(first, -dot(direction, front));
#endif

    Interaction found;
    found.params = params_of(record, tint, glow, opacity);
    found.white = max(white.rgb, 0.0);
    found.is_masked = white.a > 0.5;
    found.flat_normal = side * front;
    found.normal = dot(normal, found.flat_normal) > 1e-3 ? normalize(normal) : found.flat_normal;
    found.openness = openness_in(record);
    found.group = lamp_group_in(record);
    return found;
}

// What a shadow ray brings through the windows, the mask and see-through parts.
vec3 transmittance(vec3 origin, vec3 direction, float far, bool is_masked) {
    Passage passage = NO_PASSAGE;
#ifdef SEE_THROUGH
    const int MOST_LAYERS = 4;
    vec3 light = vec3(1.0);
    for (int layer = 0; far > 0.0; layer++) {
        Hit hit = intersect(origin, direction, far, false);
        light *= pass_windows(passage, hit, direction);
        if (hit.record == MISS) break;
        Interaction found = interaction_at(hit, direction);
        float cosine = -dot(found.flat_normal, direction);
        light *= layers_of(found.params, cosine, cosine).passing * float(layer < MOST_LAYERS);
        origin = spawn_ray(origin + hit.distance * direction, -found.flat_normal);
        far = peak(light) > 0.0 ? far - hit.distance : 0.0;
    }
#else
    Hit hit = intersect(origin, direction, far, true);
    vec3 light = float(hit.record == MISS) * pass_windows(passage, hit, direction);
#endif
    return is_masked && !passage.is_let_in ? vec3(0.0) : light;
}
#endif
