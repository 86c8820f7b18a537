// A monitor's signal.
#include "tone.glsl"
uniform sampler2D radiance;
out vec4 signal;

void main() {
    vec3 drive = drive_for(texelFetch(radiance, ivec2(gl_FragCoord.xy), 0).rgb);
    signal = vec4(srgb_from_linear(drive), 1.0);
}
