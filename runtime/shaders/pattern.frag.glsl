// Test patterns. The grid is drawn on the head's sphere, so it must join up across projectors.
#include "projector.glsl"
uniform bool grid;
uniform float brightness;
out vec4 signal;

const float STEP = radians(10.0);
const float HALF_WIDTH = radians(0.15);

float line(float away, float blur) {
    return 1.0 - smoothstep(HALF_WIDTH - blur, HALF_WIDTH + blur, away);
}

vec3 grid_colour(vec3 d) {
    float blur = clamp(0.5 * length(fwidth(d)), 1e-5, HALF_WIDTH);
    float across = length(d.xz);
    vec2 angles = vec2(atan(d.x, -d.z), atan(d.y, across));
    vec2 away = abs(angles - STEP * round(angles / STEP)) * vec2(across, 1.0);
    vec3 colour = mix(vec3(0.04), vec3(1.0), line(min(away.x, away.y), blur));
    colour = mix(colour, vec3(1.0, 0.05, 0.05), line(abs(angles.y), blur));          // the horizon
    return mix(colour, vec3(0.05, 1.0, 0.05), line(abs(angles.x), blur));            // straight ahead
}

void main() {
    vec4 point = texelFetch(warp, pixel(), 0);
    vec3 colour = grid ? grid_colour(normalize(point.xyz - head)) : vec3(1.0);
    signal = point.w == 0.0 ? vec4(0.0) : signal_for(brightness * colour, point.xyz);
}
