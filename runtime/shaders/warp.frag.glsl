// The second pass, run once for each face: a pixel shows what the head sees towards its point.
#include "tone.glsl"
#include "projector.glsl"
uniform sampler2D face;
uniform mat3 cube_from_rig;
uniform int face_number;        // 2 * axis, plus 1 for its negative end; or -1 for a lone face
uniform mat3 texture_from_rig;  // a direction to homogeneous coordinates in `face`
out vec4 signal;

int face_towards(vec3 d) {
    vec3 size = abs(d);
    int axis = size.x >= max(size.y, size.z) ? 0 : size.y >= size.z ? 1 : 2;
    return 2 * axis + int(d[axis] < 0.0);
}

void main() {
    vec4 point = texelFetch(warp, pixel(), 0);
    vec3 direction = point.xyz - head;
    if (point.w == 0.0) discard;
    if (face_number >= 0 && face_towards(cube_from_rig * direction) != face_number) discard;
    vec3 radiance = textureProjLod(face, texture_from_rig * direction, 0.0).rgb;
    signal = signal_for(drive_for(radiance), point.xyz);
}
