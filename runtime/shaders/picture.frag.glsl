// A picture that lies around the resting head. The twin of cavebake/maths/canvas.py.
#include "projector.glsl"
uniform sampler2D picture;
uniform int kind;
uniform mat3 canvas_from_rig;
uniform vec3 viewer;
uniform vec4 window;
uniform float brightness;
out vec4 signal;

const int FLAT = 0;
const int FISHEYE = 1;  // any other kind is a panorama

vec2 on_canvas(vec3 direction) {
    if (kind == FLAT) return direction.xy / max(direction.z, 1e-9);
    float aside = max(length(direction.xy), 1e-12);
    if (kind == FISHEYE) return direction.xy / aside * atan(aside, direction.z);
    return vec2(atan(direction.x, direction.z), atan(direction.y, length(direction.xz)));
}

void main() {
    vec4 point = texelFetch(warp, pixel(), 0);
    vec3 direction = canvas_from_rig * (point.xyz - viewer) * vec3(1.0, 1.0, -1.0);
    vec2 uv = (on_canvas(direction) - window.xy) / (window.zw - window.xy);
    // A neighbour that misses the surface, or lies across the panorama's seam, is no measure.
    vec2 across = dFdx(point.w) == 0.0 ? dFdx(uv) : vec2(0.0);
    vec2 down = dFdy(point.w) == 0.0 ? dFdy(uv) : vec2(0.0);
    across -= round(across);
    down -= round(down);
    vec3 colour = brightness * textureGrad(picture, vec2(uv.x, 1.0 - uv.y), across, down).rgb;
    vec2 from_middle = abs(uv - 0.5);
    float reach = kind == FISHEYE ? length(from_middle) : max(from_middle.x, from_middle.y);
    colour = reach <= 0.50001 ? colour : vec3(0.0);
    signal = point.w == 0.0 ? vec4(0.0) : signal_for(colour, point.xyz);
}
