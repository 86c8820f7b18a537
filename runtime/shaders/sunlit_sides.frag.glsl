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

vec3 corner(int number) {
    vec3 point = position_of(texelFetch(faces, number).r);
    return (shadow_from_scene * vec4(point, 1.0)).xyz * 0.5 + 0.5;
}

bool is_in_shade(vec3 low, vec3 high) {
    float side = float(textureSize(farthest, 0).x), nearest = min(low.z, 1.0);  // as the map's own depths are
    ivec2 first = ivec2(clamp(low.xy * side, 0.0, side - 1.0)), count = ivec2(clamp(high.xy * side, 0.0, side - 1.0)) - first + 1;
    bool is_behind = count.x * count.y <= MOST_BLOCKS;
    for (int block = 0; is_behind && block < count.x * count.y; block++)
        is_behind = nearest > texelFetch(farthest, first + ivec2(block % count.x, block / count.x), 0).r;
    return is_behind;
}

void main() {
    int run = min(int(gl_FragCoord.y) * runs_a_row + int(gl_FragCoord.x), runs - 1);
    vec2 lit = vec2(0.0);
    for (int face = texelFetch(run_starts, run).r, stop = texelFetch(run_starts, run + 1).r; face < stop && lit != vec2(1.0); face++) {
        vec3 a = corner(3 * face), b = corner(3 * face + 1), c = corner(3 * face + 2);
        // The map's space is mirrored, so this is the back's normal. Its z runs from the sun.
        vec3 normal = cross(b - a, c - a);
        vec3 high = max(max(a, b), c), reach = margin + vec3(spread, spread, 0.0) * clamp(high.z, 0.0, 1.0);
        bool is_lit = !is_in_shade(min(min(a, b), c) - reach, high + reach);
        lit = max(lit, float(is_lit) * step(-GRAZING * length(normal), vec2(normal.z, -normal.z)));
    }
    is_sunlit = vec4(lit, 0.0, 1.0);
}
