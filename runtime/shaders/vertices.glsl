// A scene's vertices, read from the buffers that are also drawn. The attributes lie one after
// another, as `VertexArray` puts them, in texels of two words.
uniform isamplerBuffer faces;  // three texels to a face
uniform usamplerBuffer vertices;
uniform int first_side, first_normal, first_uv, first_colour, first_second_uv, first_alpha;
uniform int first_box;

int vertex_of(int face, int corner) { return texelFetch(faces, 3 * face + corner).r; }

uint vertex_word(int place) { return texelFetch(vertices, place >> 1)[place & 1]; }

// Three half floats. GLSL 3.30 has no unpackHalf2x16.
vec3 from_halves(uvec2 words) {
    uvec3 bits = uvec3(words.x, words.x >> 16, words.y);
    uvec3 sign_bits = (bits & 0x8000u) << 16;
    return uintBitsToFloat(sign_bits | (bits & 0x7FFFu) << 13) * exp2(127.0 - 15.0);
}

vec3 position_of(int vertex) {
    int x = 3 * vertex;
    return uintBitsToFloat(uvec3(vertex_word(x), vertex_word(x + 1), vertex_word(x + 2)));
}

// The transfer vectors of its front and its back.
ivec2 sides_of(int vertex) { return ivec2(texelFetch(vertices, first_side + vertex).xy); }

vec3 normal_of(int vertex) { return from_halves(texelFetch(vertices, first_normal + vertex).xy); }

vec4 uvs_of(int vertex) {
    vec4 uvs = vec4(0.0);
#ifdef UVS
    uvs.xy = uintBitsToFloat(texelFetch(vertices, first_uv + vertex).xy);
#endif
#ifdef SECOND_UVS
    uvs.zw = uintBitsToFloat(texelFetch(vertices, first_second_uv + vertex).xy);
#endif
    return uvs;
}

vec4 box_of(int vertex) {
    uvec2 words = texelFetch(vertices, first_box + vertex).xy;
    return vec4(from_halves(words), from_halves(words.yy >> 16).x);
}

// With its alpha.
vec4 colour_of(int vertex) {
    vec4 rgba = vec4(1.0);
#ifdef COLOURED
    rgba.rgb = from_halves(texelFetch(vertices, first_colour + vertex).xy);
#endif
#ifdef ALPHAS
    rgba.a = from_halves(uvec2(vertex_word(2 * first_alpha + vertex))).x;
#endif
    return rgba;
}
