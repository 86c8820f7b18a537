// What a window does not reflect of the sun.
#include "pane.glsl"
in vec3 pane_normal;
uniform vec3 sun_direction;
out vec4 passing;

void main() {
    passing = vec4(1.0 - pane_reflectance(abs(dot(normalize(pane_normal), sun_direction))));
}
