// From the colour that a projector's pixel should show to its signal.
// Maps are stored top row first.
#include "maths.glsl"
#include "partition.glsl"
uniform sampler2D warp;
uniform vec3 head;
#ifdef BLENDED
uniform sampler2D blend;
uniform sampler2D level;
uniform sampler2D lift;
uniform vec3 balance;
#endif
#ifdef SIGNAL
uniform sampler2D codes;  // the code for each drive ** (1 / 2.2)
#endif
#ifdef GAINED
uniform float gain;
#endif
#ifdef METERING
uniform vec2 meter_size;
#endif

ivec2 pixel() {
    ivec2 size = textureSize(warp, 0);
    ivec2 at = ivec2(gl_FragCoord.xy);
#ifdef METERING
    ivec2 count = ivec2(meter_size);
    return (2 * ivec2(at.x, count.y - 1 - at.y) + 1) * size / (2 * count);
#else
    return ivec2(at.x, size.y - 1 - at.y);
#endif
}

// A map of one texel holds for every pixel.
vec4 fetch(sampler2D map) {
    return texelFetch(map, min(pixel(), textureSize(map, 0) - 1), 0);
}

// Between the centres of a table's first and last texels.
vec4 look_up(sampler2D table, vec2 place) {
    vec2 size = vec2(textureSize(table, 0));
    return textureLod(table, (place * (size - 1.0) + 0.5) / size, 0.0);
}

#ifdef HOT_SPOTS
#include "hot_spots.glsl"
#endif

// Bayer's 8 x 8 matrix, from 0 to 1.
float dither() {
    ivec2 at = pixel();
    int rank = 0;
    for (int bit = 0; bit < 3; bit++) {
        rank = rank << 2 | ((at.x ^ at.y) >> bit & 1) << 1 | at.y >> bit & 1;
    }
    return (float(rank) + 0.5) / 64.0;
}

#ifdef GAINED
// Above a knee, all up to `gain` is squeezed into what is left below 1. The channels scale alike.
vec3 brightened(vec3 colour) {
    const float KNEE = 0.6;
    colour *= gain;
    float over = peak(colour) - KNEE;
    if (gain <= 1.0 || over <= 0.0) return colour;
    float squeezed = over / (1.0 + over * (1.0 / (1.0 - KNEE) - 1.0 / (gain - KNEE)));
    return colour * (KNEE + squeezed) / (KNEE + over);
}
#endif

vec4 signal_for(vec3 colour, vec3 point) {
    colour *= share_of(vec4(point, 1.0));
#ifdef BLENDED
    colour *= texelFetch(level, pixel(), 0).rgb;
#endif
#ifdef HOT_SPOTS
    colour *= hot_spot_correction(point);
#endif
#ifdef GAINED
    colour = brightened(colour);
#endif
#ifdef SIGNAL
    colour = max(colour, 0.0) / max(peak(colour), 1.0);
#endif
#ifdef BLENDED
    colour = balance * (colour * texelFetch(blend, pixel(), 0).r + fetch(lift).r);
#endif
#ifdef SIGNAL
    colour = pow(colour, vec3(1.0 / 2.2));
    for (int channel = 0; channel < 3; channel++)
        colour[channel] = look_up(codes, vec2(colour[channel], 0.0)).r;
    colour = floor(colour + dither()) / 255.0;
#endif
    return vec4(colour, 1.0);
}
