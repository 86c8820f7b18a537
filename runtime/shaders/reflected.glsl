// The mean radiance that a lobe sees, from those of the four nearest texels that are on its surface.
// Where none is, or nothing is traced, the baked light of all directions stands in.
#ifdef TRACED
#include "gathered.glsl"
// Each kind has its texels, the way to them from the scene, its eye and the angle between texels.
#define KIND(gathered, texels, from, size) uniform usampler2D gathered; uniform mat4 texels; uniform vec4 from; uniform vec2 size;
#define BROAD broad_gathered, broad_texels, broad_eye, broad_size
#define SHARP sharp_gathered, sharp_texels, sharp_eye, sharp_size
#define SOFT soft_gathered, soft_texels, soft_eye, soft_size
#define HARD hard_gathered, hard_texels, hard_eye, hard_size
KIND(broad_gathered, broad_texels, broad_eye, broad_size)
KIND(sharp_gathered, sharp_texels, sharp_eye, sharp_size)
KIND(soft_gathered, soft_texels, soft_eye, soft_size)
KIND(hard_gathered, hard_texels, hard_eye, hard_size)

const float ALIKE_NORMALS = 0.5;
const float STAND_IN = 1e-4;  // of weight; the baked light makes up what the texels lack of this

vec2 texel_of(mat4 texels, vec2 size, vec3 point) {
    vec4 projected = texels * vec4(point, 1.0);
    return clamp(projected.xy / projected.w - 0.5, vec2(0.0), size - 1.0);
}

// Their mean, and how far it can be trusted.
vec4 gathered_at(usampler2D gathered, mat4 texels, vec4 from, vec2 size, vec3 point, vec3 normal) {
    vec4 guide = vec4(normal, distance(point, from.xyz)), sum = vec4(0.0);
    vec2 at = texel_of(texels, size, point), corner = floor(at);
    vec2 room = vec2(ALIKE_NORMALS, room_in_depth(guide.w, from.w, dot(normal, from.xyz - point) / guide.w));
    for (int tap = 0; tap < 4; tap++) {
        vec2 there = corner + vec2(tap & 1, tap >> 1), near = 1.001 - abs(there - at);
        uvec4 texel = texelFetch(gathered, ivec2(min(there, size - 1.0)), 0);
        float weight = near.x * near.y * likeness(guide, guide_in(texel.a), room);
        if (texel.a != 0u) sum += weight * vec4(uintBitsToFloat(texel.rgb), 1.0);
    }
    return vec4(sum.rgb / max(sum.a, 1e-20), min(sum.a / STAND_IN, 1.0));
}

vec3 reflected(usampler2D gathered, mat4 texels, vec4 from, vec2 size, vec3 baked, vec3 point, vec3 normal) {
    vec4 found = gathered_at(gathered, texels, from, size, point, normal);
    return mix(baked, found.rgb, found.a);
}

// Whether all four texels hold something nearer.
bool is_behind(usampler2D gathered, mat4 texels, vec4 from, vec2 size, vec3 point, float cosine) {
    vec2 corner = floor(texel_of(texels, size, point));
    float farthest = 0.0, own = distance(point, from.xyz);
    for (int tap = 0; tap < 4; tap++) {
        uint word = texelFetch(gathered, ivec2(min(corner + vec2(tap & 1, tap >> 1), size - 1.0)), 0).a;
        farthest = max(farthest, word == 0u ? own : guide_in(word).w);
    }
    return own > farthest + 2.0 * room_in_depth(own, from.w, cosine);
}
#else
#define BROAD 0
#define SHARP 1
vec3 reflected(int kind, vec3 baked, vec3 point, vec3 normal) { return baked; }
#endif
