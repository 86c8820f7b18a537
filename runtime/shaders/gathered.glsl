// A texel of gathered light: its colour, and in one word its guide, which is its surface's normal
// and distance. The word is 0 where nothing was gathered.
#include "maths.glsl"

uint packed_guide(vec4 guide) {
    uvec3 normal = uvec3(guide.xyz * 15.0 + 15.5);
    return floatBitsToUint(guide.w) >> 14 << 15 | normal.x << 10 | normal.y << 5 | normal.z;
}

vec4 unpacked_guide(uint word) {
    vec3 normal = vec3(uvec3(word) >> uvec3(10, 5, 0) & 31u) / 15.0 - 1.0;
    return vec4(normal, uintBitsToFloat(word >> 15 << 14));
}

// How far two guides are on one surface, from 0 to 1. `tolerance` is for the normal and for the
// distance.
float likeness(vec4 a, vec4 b, vec2 tolerance) {
    vec4 apart = (a - b) / tolerance.xxxy;
    float near = 1.0 / (1.0 + dot(apart, apart));
    return near * near * near;
}

// How much the distance may change over an angle, on a plane that is seen at this cosine.
float depth_tolerance(float distance, float angle, float cosine) {
    return distance * (0.01 + 2.0 * angle / max(cosine, 0.1));
}
