// A display: its own picture, which fades with the angle, and what it reflects.
centroid in vec3 in_scene;
in vec2 uv;
uniform sampler2D picture;
uniform sampler2D reflected;  // alpha is 0 where the panel is not
uniform sampler2D normals;
uniform sampler2D falloff;    // for each degree
uniform float blur;           // a mipmap level, while samples are few
uniform vec2 levels;          // black and white
uniform vec3 dimmer;
uniform vec3 eye;
out vec4 radiance;
#include "partition.glsl"

void main() {
    vec3 shown = mix(vec3(levels.x), vec3(levels.y), texture(picture, uv).rgb);
    vec2 texels = uv * vec2(textureSize(reflected, 0));
    vec4 glare = textureLod(reflected, uv, max(blur, log2(length(fwidth(texels)) * 0.7)));
    float cosine = dot(normalize(texture(normals, uv).xyz), normalize(eye - in_scene));
    float fade = texture(falloff, vec2((degrees(acos(clamp(cosine, 0.0, 1.0))) + 0.5) / 91.0, 0.5)).r;
    vec3 front = shown * dimmer * fade + glare.rgb / max(glare.a, 1e-6);
    radiance = vec4(cosine > 0.0 ? front : vec3(0.0), share_of(vec4(in_scene, 1.0)));
}
