// The mean radiance that a lobe sees, from those of the four nearest texels that are on its surface.
// Where none is, or nothing is traced, the baked light of all directions stands in.
#ifdef TRACED
#include "gathered.glsl"
uniform usampler2D broad_gathered, sharp_gathered;
uniform mat4 broad_texels, sharp_texels;  // from the scene
uniform vec4 broad_eye, sharp_eye;        // and the angle between texels
uniform vec2 broad_size, sharp_size;

const float ALIKE_NORMALS = 0.5;
const float STAND_IN = 1e-4;  // of weight; the baked light makes up what the texels lack of this

vec3 reflected(usampler2D gathered, mat4 texels, vec4 from, vec2 size, vec3 baked, vec3 point, vec3 normal) {
    vec4 projected = texels * vec4(point, 1.0), sum = vec4(0.0);
    vec4 guide = vec4(normal, distance(point, from.xyz));
    vec2 at = clamp(projected.xy / projected.w - 0.5, vec2(0.0), size - 1.0), corner = floor(at);
    vec2 room = vec2(ALIKE_NORMALS, room_in_depth(guide.w, from.w, dot(normal, from.xyz - point) / guide.w));
    for (int tap = 0; tap < 4; tap++) {
        vec2 there = corner + vec2(tap & 1, tap >> 1), near = 1.001 - abs(there - at);
        uvec4 texel = texelFetch(gathered, ivec2(min(there, size - 1.0)), 0);
        float weight = near.x * near.y * likeness(guide, guide_in(texel.a), room);
        if (texel.a != 0u) sum += weight * vec4(uintBitsToFloat(texel.rgb), 1.0);
    }
    sum += max(STAND_IN - sum.a, 0.0) * vec4(baked, 1.0);
    return sum.rgb / sum.a;
}

#define BROAD broad_gathered, broad_texels, broad_eye, broad_size
#define SHARP sharp_gathered, sharp_texels, sharp_eye, sharp_size
#else
#define BROAD 0
#define SHARP 1
vec3 reflected(int kind, vec3 baked, vec3 point, vec3 normal) { return baked; }
#endif
