// For a run of faces: whether the sun may reach the front of any, and the back of any.
#include "vertices.glsl"
uniform isamplerBuffer run_starts;
uniform int runs, runs_a_row;
uniform sampler2D farthest;  // the greatest depth in each block of the shadow map
uniform mat4 shadow_from_scene;
uniform float margin;  // how far any tap reaches, in the map's units
uniform float spread;  // of a penumbra, for each unit of depth
out vec4 is_sunlit;

const int MOST_BLOCKS = 100;  // a face that covers more counts as lit
const float GRAZING = 0.3;    // a side turned less from the sun may be lit by its smooth normal

// In the shadow map's space.
vec3 corner(int face, int number) {
    vec3 point = position_of(vertex_of(face, number));
    return (shadow_from_scene * vec4(point, 1.0)).xyz * 0.5 + 0.5;
}

ivec2 block_at(vec2 place) {
    float side = float(textureSize(farthest, 0).x);
    return ivec2(clamp(place * side, 0.0, side - 1.0));
}

bool is_in_shade(vec3 low, vec3 high) {
    float nearest = min(low.z, 1.0);  // as the map's own depths are
    ivec2 first = block_at(low.xy);
    ivec2 count = block_at(high.xy) - first + 1;
    bool is_behind = count.x * count.y <= MOST_BLOCKS;
    for (int block = 0; is_behind && block < count.x * count.y; block++) {
        ivec2 there = first + ivec2(block % count.x, block / count.x);
        is_behind = nearest > texelFetch(farthest, there, 0).r;
    }
    return is_behind;
}

// 1 or 0 for its front, and for its back.
vec2 lit_sides(int face) {
    vec3 a = corner(face, 0), b = corner(face, 1), c = corner(face, 2);
    vec3 low = min(min(a, b), c);
    vec3 high = max(max(a, b), c);
    vec3 reach = margin + vec3(spread, spread, 0.0) * clamp(high.z, 0.0, 1.0);
    if (is_in_shade(low - reach, high + reach)) return vec2(0.0);
    // The map's space is mirrored, so this is the back's normal. Its z runs from the sun.
    vec3 normal = cross(b - a, c - a);
    return step(-GRAZING * length(normal), vec2(normal.z, -normal.z));
}

void main() {
    int run = min(int(gl_FragCoord.y) * runs_a_row + int(gl_FragCoord.x), runs - 1);
    int start = texelFetch(run_starts, run).r;
    int stop = texelFetch(run_starts, run + 1).r;
    vec2 lit = vec2(0.0);
    for (int face = start; face < stop && lit != vec2(1.0); face++) lit = max(lit, lit_sides(face));
    is_sunlit = vec4(lit, 0.0, 1.0);
}
