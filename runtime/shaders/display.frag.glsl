#include "tone.glsl"
#include "srgb.glsl"
uniform sampler2D radiance;
out vec4 signal;

void main() {
    signal = vec4(srgb_of(drive_for(texelFetch(radiance, ivec2(gl_FragCoord.xy), 0).rgb)), 1.0);
}
