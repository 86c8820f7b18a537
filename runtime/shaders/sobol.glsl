// Points that are evenly spread among neighbouring texels (Ahmed and Wonka 2020), and over passes.
#include "maths.glsl"
uniform int pass_number;

uint reversed(uint x) {
    x = x >> 1 & 0x55555555u | (x & 0x55555555u) << 1;
    x = x >> 2 & 0x33333333u | (x & 0x33333333u) << 2;
    x = x >> 4 & 0x0F0F0F0Fu | (x & 0x0F0F0F0Fu) << 4;
    x = x >> 8 & 0x00FF00FFu | (x & 0x00FF00FFu) << 8;
    return x >> 16 | x << 16;
}

// Owen's scrambling, of a number whose bits are reversed.
uint scrambled(uint x, uint seed) {
    x += seed;
    x ^= x * 0x6C50B47Cu;
    x ^= x * 0xB82F1E52u;
    x ^= x * 0xC7AFE638u;
    return x ^ x * 0x8D22F6E6u;
}

uint morton_code(uvec2 texel) {
    texel = (texel | texel << 8) & 0x00FF00FFu;
    texel = (texel | texel << 4) & 0x0F0F0F0Fu;
    texel = (texel | texel << 2) & 0x33333333u;
    texel = (texel | texel << 1) & 0x55555555u;
    return texel.x | texel.y << 1;
}

// Sobol's second coordinate, with its bits reversed. The first is the index itself.
uint second_dimension(uint index) {
    index ^= index >> 1 & 0x55555555u;
    index ^= index >> 2 & 0x33333333u;
    index ^= index >> 4 & 0x0F0F0F0Fu;
    index ^= index >> 8 & 0x00FF00FFu;
    return index ^ index >> 16;
}

// One of a texel's `count` points in this pass, which is best a power of two. Each stream is
// independent of the others.
vec2 sobol_2d(uint stream, int number, int count) {
    uint seed = (stream + 1u) * 0x9E3779B9u;
    uint index = morton_code(uvec2(gl_FragCoord.xy)) * uint(count) + uint(number);
    index = reversed(scrambled(reversed(index), seed));
    uvec2 bits = uvec2(
        reversed(scrambled(index, seed * 3u)),
        reversed(scrambled(second_dimension(index), seed * 5u))
    );
    bits += uint(pass_number) * uvec2(0xC13FA9A9u, 0x91E10DA5u);  // R2_STEP, in 32 bits
    return (vec2(bits >> 9) + 0.5) / 8388608.0;
}

vec2 sobol_2d(uint stream) {
    return sobol_2d(stream, 0, 1);
}

// Each pass looks through another place of a texel, which smooths the edges in a mirror.
vec2 place_in_texel() {
    return fract(0.5 + float(pass_number) * R2_STEP) - 0.5;
}

// A direction, as it is at that place.
vec3 jittered(vec3 direction) {
    vec2 place = place_in_texel();
    return normalize(direction + place.x * dFdx(direction) + place.y * dFdy(direction));
}
