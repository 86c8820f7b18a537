// The mean radiance that a lobe sees, from those of the four nearest texels that are on its
// surface. Where none is, or nothing is traced, the baked light of all directions stands in.
#ifdef TRACED
#include "gathered.glsl"

struct Grid {
    mat4 texels_from_scene;
    vec3 eye;
    float pitch;  // the angle between texels
    vec2 size;
};
uniform usampler2D broad_gathered, sharp_gathered, soft_gathered, hard_gathered;
uniform Grid broad_grid, sharp_grid, soft_grid, hard_grid;
#define BROAD broad_gathered, broad_grid
#define SHARP sharp_gathered, sharp_grid
#define SOFT soft_gathered, soft_grid
#define HARD hard_gathered, hard_grid

const float ALIKE_NORMALS = 0.5;
const float STAND_IN = 1e-4;  // of weight; the baked light makes up what the texels lack of this

vec2 place_in(Grid grid, vec3 point) {
    vec4 projected = grid.texels_from_scene * vec4(point, 1.0);
    return clamp(projected.xy / projected.w - 0.5, vec2(0.0), grid.size - 1.0);
}

uvec4 texel_at(usampler2D gathered, Grid grid, vec2 place) {
    return texelFetch(gathered, ivec2(min(place, grid.size - 1.0)), 0);
}

// Their mean, and how far it can be trusted.
vec4 gathered_at(usampler2D gathered, Grid grid, vec3 point, vec3 normal) {
    vec4 guide = vec4(normal, distance(point, grid.eye));
    float cosine = dot(normal, grid.eye - point) / guide.w;
    vec2 tolerance = vec2(ALIKE_NORMALS, depth_tolerance(guide.w, grid.pitch, cosine));
    vec2 at = place_in(grid, point);
    vec4 sum = vec4(0.0);
    for (int tap = 0; tap < 4; tap++) {
        vec2 there = floor(at) + vec2(quad_corner(tap));
        vec2 near = 1.001 - abs(there - at);
        uvec4 texel = texel_at(gathered, grid, there);
        float weight = near.x * near.y * likeness(guide, unpacked_guide(texel.a), tolerance);
        if (texel.a != 0u) sum += weight * vec4(uintBitsToFloat(texel.rgb), 1.0);
    }
    return vec4(sum.rgb / max(sum.a, 1e-20), min(sum.a / STAND_IN, 1.0));
}

vec3 reflected(usampler2D gathered, Grid grid, vec3 baked, vec3 point, vec3 normal) {
    vec4 found = gathered_at(gathered, grid, point, normal);
    return mix(baked, found.rgb, found.a);
}

// Whether all four texels hold something nearer.
bool is_behind(usampler2D gathered, Grid grid, vec3 point, float cosine) {
    vec2 corner = floor(place_in(grid, point));
    float own = distance(point, grid.eye);
    float farthest = 0.0;
    for (int tap = 0; tap < 4; tap++) {
        uint word = texel_at(gathered, grid, corner + vec2(quad_corner(tap))).a;
        farthest = max(farthest, word == 0u ? own : unpacked_guide(word).w);
    }
    return own > farthest + 2.0 * depth_tolerance(own, grid.pitch, cosine);
}
#else
#define BROAD 0
#define SHARP 1

vec3 reflected(int kind, vec3 baked, vec3 point, vec3 normal) {
    return baked;
}
#endif
