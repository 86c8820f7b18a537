// One face of a cube about the eye, into its part of a latitude-longitude picture.
#include "maths.glsl"
in vec2 place;
uniform sampler2D face;
uniform vec2 in_use;
uniform mat3 face_from_level;  // both are right, up and back
uniform float reach;           // the tangent of half its angle, which leaves it a margin
uniform vec4 part;             // of the whole picture: its lower left corner, and its size
out vec4 radiance;

void main() {
    vec2 angles = (part.xy + place * part.zw - 0.5) * vec2(2.0 * PI, PI);
    vec3 level = vec3(sin(angles.x), tan(angles.y), -cos(angles.x)) * cos(angles.y);
    vec3 direction = face_from_level * level;
    if (-direction.z < 0.9999 * peak(abs(direction))) discard;
    vec2 there = 0.5 - 0.5 * direction.xy / (direction.z * reach);
    radiance = vec4(textureLod(face, there * in_use, 0.0).rgb, 1.0);
}
