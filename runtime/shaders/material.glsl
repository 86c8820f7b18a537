// A material's record, as cavebake/shading/shader_tables.py writes it.
// The twin of pipeline/tracing/material_table.py.
//
//   0  colour, roughness
//   1  emission, metallic
//   2  f0, specular
//   3  clearcoat, its roughness, opacity, transmission
//   4  cutoff, unlit (1) or keeps_gloss (-1), openness, 1 + its group of lamps,
//      complemented if it ignores the vertices' colours
#include "microfacet.glsl"

const int FACTORS = 5;  // those vectors
// White, and then each group's level. Beside it is its area, if it gets shadow rays.
uniform vec4 lamp_levels[17];

float cutoff_in(vec4 record[FACTORS]) {
    return record[4].x;
}

float openness_in(vec4 record[FACTORS]) {
    return record[4].z;
}

int lamp_group_in(vec4 record[FACTORS]) {
    int code = int(record[4].w);
    return max(code, ~code) - 1;
}

vec3 vertex_tint(vec4 record[FACTORS], vec3 colour) {
    return record[4].w < 0.0 ? vec3(1.0) : colour;
}

// The last three are factors from textures and vertices.
MaterialParams params_of(vec4 record[FACTORS], vec3 tint, vec3 glow, float opacity) {
    MaterialParams m;
    m.colour = record[0].rgb * tint;
    m.roughness = record[0].a;
    m.emission = record[1].rgb * glow;
    m.metallic = record[1].a;
    m.f0 = record[2].rgb;
    m.specular = record[2].a;
    m.clearcoat = record[3].x;
    m.clearcoat_roughness = record[3].y;
    m.opacity = record[3].z * opacity;
    m.transmission = record[3].w;
    m.clear = 0.0;
    if (cutoff_in(record) > 0.0) m.opacity = step(cutoff_in(record), m.opacity);
    bool is_unlit = record[4].y > 0.0;
    if (is_unlit) {
        m.emission = peak(m.emission) > 0.0 ? m.emission : m.colour;
        m.colour = vec3(0.0);
    }
    bool keeps_gloss = record[4].y < 0.0;
    if (keeps_gloss) {
        m.clear = 1.0 - m.opacity;
        m.opacity = 1.0;
    }
    m.emission *= lamp_levels[lamp_group_in(record) + 1].rgb;
    return m;
}

// Of a glow at this distance, the share that shadow rays bring. The rest comes by a lobe's own
// rays, which have this density.
float sampled_share(int group, float distance, float density) {
    float area = lamp_levels[group + 1].w;
    return area > 0.0 ? power_heuristic(distance * distance / area, density) : 0.0;
}

// A placing is the two rows of a texture's transform. The first ends in its set of UVs.
vec2 placed(vec4 first, vec4 second, vec4 uvs) {
    vec3 uv = vec3(first.w > 0.0 ? uvs.zw : uvs.xy, 1.0);
    return vec2(dot(first.xyz, uv), dot(second.xyz, uv));
}
