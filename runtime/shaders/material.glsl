// A material's record, as runtime/scene/materials.py writes it. The twin of `values_at`.
#include "microfacet.glsl"

const int FACTORS = 5;  // vectors of a record; the last holds the cutoff, unlit and the openness

Values values_of(vec4 record[FACTORS], vec3 tint, vec3 glow, float opacity) {
    Values v = Values(
        record[0].rgb * tint, record[1].rgb * glow, record[2].rgb, record[2].a, record[0].a, record[1].a,
        record[3].x, record[3].y, record[3].z * opacity, record[3].w
    );
    if (record[4].x > 0.0) v.opacity = step(record[4].x, v.opacity);
    if (record[4].y > 0.0) {
        v.emission = peak(v.emission) > 0.0 ? v.emission : v.colour;
        v.colour = vec3(0.0);
    }
    return v;
}

// A placing is the two rows of a texture's transform. The first ends in its set of UVs.
vec2 placed(vec4 first, vec4 second, vec4 uvs) {
    vec3 uv = vec3(first.w > 0.0 ? uvs.zw : uvs.xy, 1.0);
    return vec2(dot(first.xyz, uv), dot(second.xyz, uv));
}
