// A whole picture, in the middle of a window.
#include "maths.glsl"
in vec2 place;
uniform sampler2D picture;
uniform vec2 part;  // of the window that it fills
out vec4 signal;

void main() {
    vec2 from_middle = (place - 0.5) / part;
    vec3 colour = texture(picture, 0.5 + from_middle * vec2(1.0, -1.0)).rgb;
    bool is_inside = all(lessThan(abs(from_middle), vec2(0.5)));
    signal = vec4(is_inside ? srgb_from_linear(colour) : vec3(0.0), 1.0);
}
