// A display: its own picture, which fades with the angle, and what it reflects.
#include "maths.glsl"
#include "partition.glsl"
centroid in vec3 in_scene;
in vec2 uv;
uniform sampler2D picture;
uniform sampler2D reflected;  // sums of samples, and in alpha their count
uniform sampler2D normals;
uniform sampler2D falloff;    // for each degree
uniform float blur;           // a mipmap level, while samples are few
uniform vec2 levels;          // black and white
uniform vec3 dimmer;
uniform vec3 eye;
out vec4 radiance;

// Four taps, since one would show the texels of a coarse mipmap as squares.
vec3 reflection() {
    vec2 size = vec2(textureSize(reflected, 0));
    float footprint = 0.7 * length(fwidth(uv * size));  // a pixel's, in texels
    float level = max(blur, log2(footprint));
    vec4 sums = vec4(0.0);
    for (int tap = 0; tap < 4; tap++) {
        vec2 offset = (vec2(quad_corner(tap)) - 0.5) * (exp2(blur) - 1.0);
        sums += textureLod(reflected, uv + offset / size, level);
    }
    return sums.rgb / max(sums.a, 1e-6);
}

void main() {
    float cosine = dot(normalize(texture(normals, uv).xyz), normalize(eye - in_scene));
    float degree = degrees(acos(clamp(cosine, 0.0, 1.0)));
    float fade = texture(falloff, vec2((degree + 0.5) / float(textureSize(falloff, 0).x), 0.5)).r;
    vec3 shown = mix(vec3(levels.x), vec3(levels.y), texture(picture, uv).rgb) * dimmer * fade;

    vec3 front = shown + reflection();
    radiance = vec4(cosine > 0.0 ? front : vec3(0.0), share_of(vec4(in_scene, 1.0)));
}
