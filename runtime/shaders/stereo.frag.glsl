// Both eyes' signals in one picture of the same size.
in vec2 place;
uniform sampler2D left;
uniform sampler2D right;
uniform vec4 in_use;  // the fraction of each
uniform int packing;
out vec4 signal;

const int SIDE_BY_SIDE = 0;
const int TOP_AND_BOTTOM = 1;
const int ANAGLYPH = 2;

void main() {
    vec2 pictures = vec2(packing == SIDE_BY_SIDE ? 2 : 1, packing == TOP_AND_BOTTOM ? 2 : 1);
    vec2 at = fract(place * pictures);
    vec3 of_left = textureLod(left, at * in_use.xy, 0.0).rgb;
    vec3 of_right = textureLod(right, at * in_use.zw, 0.0).rgb;
    if (packing == ANAGLYPH) {
        // Grey for the red eye, so that red things do not flicker between the eyes.
        signal = vec4(dot(of_left, vec3(0.299, 0.587, 0.114)), of_right.gb, 1.0);
    } else {
        bool is_left = packing == SIDE_BY_SIDE ? place.x < 0.5 : place.y > 0.5;
        signal = vec4(is_left ? of_left : of_right, 1.0);
    }
}
