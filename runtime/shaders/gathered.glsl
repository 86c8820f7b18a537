// A texel of gathered light: its colour, and in one word its surface's distance and normal.
// The word is 0 where nothing was gathered.
uint surface_word(vec4 guide) {
    uvec3 normal = uvec3(guide.xyz * 15.0 + 15.5);
    return floatBitsToUint(guide.w) >> 14 << 15 | normal.x << 10 | normal.y << 5 | normal.z;
}

vec4 guide_in(uint word) {
    return vec4(vec3(uvec3(word) >> uvec3(10, 5, 0) & 31u) / 15.0 - 1.0, uintBitsToFloat(word >> 15 << 14));
}

// How far two guides are on one surface, from 0 to 1. `room` is for the normal and for the distance.
float likeness(vec4 a, vec4 b, vec2 room) {
    vec4 apart = (a - b) / room.xxxy;
    float near = 1.0 / (1.0 + dot(apart, apart));
    return near * near * near;
}

// How much the distance may change over an angle, on a plane that is seen at this cosine.
float room_in_depth(float distance, float angle, float cosine) {
    return distance * (0.01 + 2.0 * angle / max(cosine, 0.1));
}
