// What lies at a hit: the split face, its baked light, and its material.
#include "material.glsl"
#include "vertices.glsl"
uniform isamplerBuffer splits;
uniform samplerBuffer white_radiance;
uniform samplerBuffer records;   // for each material its FACTORS, three placings, and the place of its falloff
uniform sampler2DArray patterns;

struct Found { Values values; vec4 white; vec3 flat_normal, normal; float openness; int group; };

// The twin of pipeline/tracing/splits.py.
int descend(int node, inout vec3 weights) {
    while (node >= 0) {
        int pattern = (node & 15) / 3, turn = (node & 15) - 3 * pattern, child;
        vec3 w = turn == 0 ? weights : turn == 1 ? weights.yzx : weights.zxy;
        float a = w.x, b = w.y, c = w.z;
        vec3 at_b = vec3(2.0 * a, b - a - c, 2.0 * c), at_a = vec3(a - b, 2.0 * b, c);
        if (pattern == 0) {
            child = int(b > a);
            weights = b > a ? vec3(2.0 * a, b - a, c) : at_a;
        } else if (pattern == 1) {
            child = b > 0.5 ? 0 : a > b ? 1 : 2;
            weights = b > 0.5 ? at_b : a > b ? at_a : vec3(2.0 * a, 2.0 * (b - a), c - b + a);
        } else if (pattern == 2) {
            child = b > 0.5 ? 0 : b > c ? 1 : 2;
            weights = b > 0.5 ? at_b : b > c ? vec3(a - b + c, 2.0 * (b - c), 2.0 * c) : vec3(a, 2.0 * b, c - b);
        } else {
            child = a > 0.5 ? 0 : b > 0.5 ? 1 : c > 0.5 ? 2 : 3;
            weights = child < 3 ? 2.0 * w - vec3(equal(ivec3(child), ivec3(0, 1, 2))) : 1.0 - 2.0 * w.zxy;
        }
        node = texelFetch(splits, (node >> 4) + child).r;
    }
    return ~node;
}

// The second row of its placing ends in 9 * its layer + 3 * its wrap down + its wrap across.
vec4 pattern_at(int placing, vec4 uvs) {
    vec4 second = texelFetch(records, placing + 1);
    int code = int(second.w);
    vec2 place = placed(texelFetch(records, placing), second, uvs), wrap = vec2(code % 3, code / 3 % 3);
    place = mix(place, fract(place), equal(wrap, vec2(0.0)));
    place = mix(place, 1.0 - abs(mod(place, 2.0) - 1.0), equal(wrap, vec2(1.0)));
    return code < 0 ? vec4(1.0) : textureLod(patterns, vec3(place, code / 9), 0.0);
}

Found found_at(Hit hit, vec3 direction) {
    ivec4 one = texelFetch(bvh, hit.record + 1), other = texelFetch(bvh, hit.record + 2);
    vec3 front = cross(intBitsToFloat(one.xyz), intBitsToFloat(other.xyz)), weights = vec3(1.0 - hit.weights.x - hit.weights.y, hit.weights);
    int face = descend(hit.record == MISS ? -1 : one.w, weights), first = (FACTORS + 7) * other.w;
    float side = dot(direction, front) > 0.0 ? -1.0 : 1.0, opacity = 1.0;
    vec4 white = vec4(0.0), uvs = vec4(0.0), record[FACTORS];
    vec3 normal = vec3(0.0), tint = vec3(0.0), flat_normal = side * normalize(front / peak(abs(front)));
    for (int corner = 0; corner < 3; corner++) {
        int vertex = vertex_of(face, corner);
        ivec2 sides = sides_of(vertex);
        vec4 rgba = colour_of(vertex);
        white += weights[corner] * texelFetch(white_radiance, side > 0.0 ? sides.x : sides.y);
        normal += side * weights[corner] * normal_of(vertex);
        tint += weights[corner] * rgba.rgb;
        opacity -= weights[corner] * (1.0 - rgba.a);
        uvs += weights[corner] * uvs_of(vertex);
    }
    for (int row = 0; row < FACTORS; row++) record[row] = texelFetch(records, first + row);
    vec3 glow = vec3(1.0);
#ifdef COLOUR_PATTERNS
    tint *= pattern_at(first + FACTORS, uvs).rgb;
#endif
#ifdef EMISSION_PATTERNS
    glow = pattern_at(first + FACTORS + 2, uvs).rgb;
#endif
#ifdef OPACITY_PATTERNS
    opacity *= pattern_at(first + FACTORS + 4, uvs).a;
#endif
#ifdef FALLOFFS
    int falloff = int(texelFetch(records, first + FACTORS + 6).x);
    float degree = degrees(acos(min(-dot(direction, flat_normal), 1.0)));
    vec2 factors = texelFetch(records, max(falloff, 0) + int(degree)).xy;
    if (falloff >= 0) glow *= max(side, 0.0) * mix(factors.x, factors.y, fract(degree));
#endif
    normal = dot(normal, flat_normal) > 1e-3 ? normalize(normal) : flat_normal;
    return Found(values_of(record, tint, glow, opacity), max(white, 0.0), flat_normal, normal, record[4].z, int(record[4].w) - 1);
}
