// A film's frame to linear light. Like its planes, the result has its top row first.
#include "maths.glsl"
in vec2 place;
uniform sampler2D first;  // luma, or RGB
uniform sampler2D blue;
uniform sampler2D red;
uniform mat3 film_from_place;
uniform float chroma_shift;
uniform mat4 signal_from_planes;
uniform mat3 rgb_from_film;
out vec4 colour;

const float DIFFUSE_WHITE = 203.0;  // cd/m2 (ITU-R BT.2408)
const float KNEE = 0.7;             // of white: faces and most of a picture lie below it

// The two curves of ITU-R BT.2100. HLG's is for a display of 1,000 cd/m2.
vec3 nits_of_pq(vec3 signal) {
    vec3 root = pow(signal, vec3(1.0 / 78.84375));
    vec3 ratio = max(root - 0.8359375, 0.0) / (18.8515625 - 18.6875 * root);
    return 1e4 * pow(ratio, vec3(1.0 / 0.1593017578));
}

vec3 nits_of_hlg(vec3 signal) {
    vec3 upper = (exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12.0;
    vec3 scene = mix(upper, signal * signal / 3.0, step(signal, vec3(0.5)));
    return 1e3 * pow(dot(scene, vec3(0.2627, 0.678, 0.0593)), 0.2) * scene;
}

// Highlights come ever nearer to white, and keep their hue.
vec3 with_shoulder(vec3 light) {
    float most = max(peak(light), KNEE);
    float above = most - KNEE;
    return light * (KNEE + (1.0 - KNEE) * above / (above + 1.0 - KNEE)) / most;
}

void main() {
    vec2 at = (film_from_place * vec3(place, 1.0)).xy;
    vec3 value = textureLod(first, at, 0.0).rgb;
#ifdef PLANAR
    at.x += chroma_shift;
    value = vec3(value.r, textureLod(blue, at, 0.0).r, textureLod(red, at, 0.0).r);
    value = clamp((signal_from_planes * vec4(value, 1.0)).rgb, 0.0, 1.0);
#endif
#if defined(SRGB)
    value = linear_from_srgb(value);  // so that a film looks as its frames would as pictures
#elif defined(PQ)
    value = nits_of_pq(value) / DIFFUSE_WHITE;
#elif defined(HLG)
    value = nits_of_hlg(value) / DIFFUSE_WHITE;
#endif
    value = max(rgb_from_film * value, 0.0);
#if defined(PQ) || defined(HLG)
    value = with_shoulder(value);
#endif
    colour = vec4(value, 1.0);
}
