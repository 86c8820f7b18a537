// Test patterns. The grid is drawn on the head's sphere, so it must join up across projectors.
#include "projector.glsl"
uniform bool grid;
uniform float brightness;
out vec4 signal;

const float STEP = radians(10.0);
const float HALF_WIDTH = radians(0.15);
const vec3 BACKGROUND = vec3(0.04);
const vec3 HORIZON = vec3(1.0, 0.05, 0.05);
const vec3 STRAIGHT_AHEAD = vec3(0.05, 1.0, 0.05);

float line(float away, float blur) {
    return 1.0 - smoothstep(HALF_WIDTH - blur, HALF_WIDTH + blur, away);
}

vec3 grid_colour(vec3 direction) {
    float blur = clamp(0.5 * length(fwidth(direction)), 1e-5, HALF_WIDTH);
    float across = length(direction.xz);
    vec2 angles = vec2(atan(direction.x, -direction.z), atan(direction.y, across));
    vec2 away = abs(angles - STEP * round(angles / STEP)) * vec2(across, 1.0);
    vec3 colour = mix(BACKGROUND, vec3(1.0), line(min(away.x, away.y), blur));
    colour = mix(colour, HORIZON, line(abs(angles.y), blur));
    return mix(colour, STRAIGHT_AHEAD, line(abs(angles.x), blur));
}

void main() {
    vec4 point = texelFetch(warp, pixel(), 0);
    vec3 colour = grid ? grid_colour(normalize(point.xyz - head)) : vec3(1.0);
    signal = point.w == 0.0 ? vec4(0.0) : signal_for(brightness * colour, point.xyz);
}
