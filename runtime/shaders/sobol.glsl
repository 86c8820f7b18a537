// Points that are evenly spread among neighbouring texels (Ahmed and Wonka 2020), and over passes.
uniform int pass_number;

uint reversed(uint x) {
    x = x >> 1 & 0x55555555u | (x & 0x55555555u) << 1;
    x = x >> 2 & 0x33333333u | (x & 0x33333333u) << 2;
    x = x >> 4 & 0x0F0F0F0Fu | (x & 0x0F0F0F0Fu) << 4;
    x = x >> 8 & 0x00FF00FFu | (x & 0x00FF00FFu) << 8;
    return x >> 16 | x << 16;
}

uint scrambled(uint x, uint seed) {
    x += seed;
    x ^= x * 0x6C50B47Cu;
    x ^= x * 0xB82F1E52u;
    x ^= x * 0xC7AFE638u;
    return x ^ x * 0x8D22F6E6u;
}

// Each pass looks through another place of a texel, which smooths the edges in a mirror.
vec2 place_in_texel() {
    return fract(0.5 + float(pass_number) * vec2(0.7548777, 0.5698403)) - 0.5;
}

vec2 sobol_2d(uint stream) {
    uvec2 z = uvec2(gl_FragCoord.xy);  // on a Z-curve
    z = (z | z << 8) & 0x00FF00FFu;
    z = (z | z << 4) & 0x0F0F0F0Fu;
    z = (z | z << 2) & 0x33333333u;
    z = (z | z << 1) & 0x55555555u;
    uint seed = (stream + 1u) * 0x9E3779B9u, x = reversed(scrambled(reversed(z.x | z.y << 1), seed)), y = x;
    y ^= y >> 1 & 0x55555555u;
    y ^= y >> 2 & 0x33333333u;
    y ^= y >> 4 & 0x0F0F0F0Fu;
    y ^= y >> 8 & 0x00FF00FFu;
    y ^= y >> 16;
    uvec2 bits = uvec2(reversed(scrambled(x, seed * 3u)), reversed(scrambled(y, seed * 5u)));
    bits += uint(pass_number) * uvec2(0xC13FA9A9u, 0x91E10DA5u);  // steps of the plastic number's lattice
    return (vec2(bits >> 9) + 0.5) / 8388608.0;
}
