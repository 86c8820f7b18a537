// A whole picture, in the middle of a window.
#include "srgb.glsl"
in vec2 place;
uniform sampler2D picture;
uniform vec2 part;  // of the window that it fills
out vec4 signal;

void main() {
    vec2 from_middle = (place - 0.5) / part;
    vec3 colour = texture(picture, 0.5 + from_middle * vec2(1.0, -1.0)).rgb;
    signal = vec4(srgb_of(colour) * float(all(lessThan(abs(from_middle), vec2(0.5)))), 1.0);
}
