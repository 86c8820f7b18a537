// A material's record, as cavebake/shading/shader_tables.py writes it. The twin of `values_at`.
#include "microfacet.glsl"

const int FACTORS = 5;  // vectors of a record; the last holds the cutoff, unlit (1) or keeps_gloss (-1), the openness, and 1 + its group of lamps
uniform vec4 lamp_levels[17];  // white, and then each group's; and its area, if it is sampled

Values values_of(vec4 record[FACTORS], vec3 tint, vec3 glow, float opacity) {
    Values v = Values(
        record[0].rgb * tint, record[1].rgb * glow, record[2].rgb, record[2].a, record[0].a, record[1].a,
        record[3].x, record[3].y, record[3].z * opacity, record[3].w, 0.0
    );
    if (record[4].x > 0.0) v.opacity = step(record[4].x, v.opacity);
    if (record[4].y > 0.0) {
        v.emission = peak(v.emission) > 0.0 ? v.emission : v.colour;
        v.colour = vec3(0.0);
    }
    if (record[4].y < 0.0) {
        v.clear = 1.0 - v.opacity;
        v.opacity = 1.0;
    }
    v.emission *= lamp_levels[int(record[4].w)].rgb;
    return v;
}

// Of a glow at this distance, the share that a lobe gets by shadow rays, and not by its own. This is
// the power heuristic, with the lobe's density at its peak.
float sampled_share(int group, float distance, float alpha) {
    float area = lamp_levels[group + 1].w, ratio = area / max(4.0 * PI * alpha * alpha * distance * distance, 1e-15);
    return area > 0.0 ? 1.0 / (1.0 + ratio * ratio) : 0.0;
}

// A placing is the two rows of a texture's transform. The first ends in its set of UVs.
vec2 placed(vec4 first, vec4 second, vec4 uvs) {
    vec3 uv = vec3(first.w > 0.0 ? uvs.zw : uvs.xy, 1.0);
    return vec2(dot(first.xyz, uv), dot(second.xyz, uv));
}
