centroid in vec4 front;
centroid in vec4 back;
uniform vec3 colour;
uniform vec3 emission;
out vec4 radiance;  // and this projector's share of it
#ifdef TEXTURED
in vec2 uv;
uniform sampler2D base_colour;
uniform sampler2D emission_pattern;
#endif
#ifdef COLOURED
centroid in vec3 tint;
#endif
#ifdef SUN
#include "sunlight.glsl"
#endif
#ifdef PARTED
centroid in vec3 in_scene;
#endif
#include "partition.glsl"

void main() {
    vec4 light = max(gl_FrontFacing ? front : back, 0.0);
    vec3 albedo = colour;
    vec3 glow = emission;
#ifdef TEXTURED
    albedo *= texture(base_colour, uv).rgb;
    if (emission != vec3(0.0)) glow *= texture(emission_pattern, uv).rgb;
#endif
#ifdef COLOURED
    albedo *= tint;
#endif
#ifdef SUN
    light.rgb += sunlight(light.a > 0.5);
#endif
    radiance = vec4(glow + albedo * light.rgb, share_of(vec4(in_scene, 1.0)));
}
