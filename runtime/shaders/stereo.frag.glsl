// Both eyes' signals in one picture of the same size.
in vec2 place;
uniform sampler2D left;
uniform sampler2D right;
uniform vec4 in_use;  // the fraction of each
uniform int packing;  // side by side, top and bottom, or anaglyph
out vec4 signal;

void main() {
    vec2 at = packing == 2 ? place : fract(place * (packing == 0 ? vec2(2.0, 1.0) : vec2(1.0, 2.0)));
    vec3 a = textureLod(left, at * in_use.xy, 0.0).rgb, b = textureLod(right, at * in_use.zw, 0.0).rgb;
    bool is_left = packing == 0 ? place.x < 0.5 : place.y > 0.5;
    // Grey for the red eye, so that red things do not flicker between the eyes.
    signal = vec4(packing == 2 ? vec3(dot(a, vec3(0.299, 0.587, 0.114)), b.gb) : is_left ? a : b, 1.0);
}
