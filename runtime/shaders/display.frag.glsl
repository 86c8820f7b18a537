#include "tone.glsl"
uniform sampler2D radiance;
out vec4 signal;

void main() {
    vec3 drive = clamp(drive_for(texelFetch(radiance, ivec2(gl_FragCoord.xy), 0).rgb), 0.0, 1.0);
    vec3 curved = 1.055 * pow(drive, vec3(1.0 / 2.4)) - 0.055;  // sRGB
    signal = vec4(mix(curved, 12.92 * drive, step(drive, vec3(0.0031308))), 1.0);
}
