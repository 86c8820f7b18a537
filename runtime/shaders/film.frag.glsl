// A film's frame to linear light. Like its planes, the result has its top row first.
in vec2 place;
uniform sampler2D first;  // luma, or RGB
uniform sampler2D blue;
uniform sampler2D red;
uniform mat3 film_from_place;
uniform float chroma_shift;
uniform mat4 signal_from_planes;
uniform mat3 rgb_from_film;
out vec4 colour;

void main() {
    vec2 at = (film_from_place * vec3(place, 1.0)).xy;
    vec3 value = textureLod(first, at, 0.0).rgb;
#ifdef PLANAR
    at.x += chroma_shift;
    value = vec3(value.r, textureLod(blue, at, 0.0).r, textureLod(red, at, 0.0).r);
    value = clamp((signal_from_planes * vec4(value, 1.0)).rgb, 0.0, 1.0);
#endif
#ifndef LINEAR
    // sRGB's curve, so that a film looks as its frames would as pictures.
    value = mix(pow((value + 0.055) / 1.055, vec3(2.4)), value / 12.92, step(value, vec3(0.04045)));
#endif
    colour = vec4(max(rgb_from_film * value, 0.0), 1.0);
}
