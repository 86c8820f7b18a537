// A picture that lies around the resting head. The twin of cavebake/maths/canvas.py.
#include "projector.glsl"
uniform sampler2D picture;
uniform int kind;  // flat, fisheye or panorama
uniform mat3 canvas_from_rig;
uniform vec3 viewer;
uniform vec4 window;
uniform float brightness;
out vec4 signal;

void main() {
    vec4 point = texelFetch(warp, pixel(), 0);
    vec3 d = canvas_from_rig * (point.xyz - viewer) * vec3(1.0, 1.0, -1.0);
    float aside = max(length(d.xy), 1e-12);
    vec2 place = kind == 0 ? d.xy / max(d.z, 1e-9)
               : kind == 1 ? d.xy / aside * atan(aside, d.z)
                           : vec2(atan(d.x, d.z), atan(d.y, length(d.xz)));
    vec2 uv = (place - window.xy) / (window.zw - window.xy);
    // A neighbour that misses the surface, or lies across the panorama's seam, is no measure.
    vec2 across = dFdx(point.w) == 0.0 ? dFdx(uv) : vec2(0.0);
    vec2 down = dFdy(point.w) == 0.0 ? dFdy(uv) : vec2(0.0);
    vec3 colour = textureGrad(picture, vec2(uv.x, 1.0 - uv.y), across - round(across), down - round(down)).rgb;
    vec2 from_middle = abs(uv - 0.5);
    bool inside = (kind == 1 ? length(from_middle) : max(from_middle.x, from_middle.y)) <= 0.50001;
    signal = point.w == 0.0 ? vec4(0.0) : signal_for(inside ? brightness * colour : vec3(0.0), point.xyz);
}
