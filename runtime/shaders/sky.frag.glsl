in vec2 place;
uniform mat3 light_from_place;
uniform sampler2D sky;
uniform sampler2D next_sky;
uniform float fade;  // from the one to the next
uniform vec3 sun_direction;
uniform vec3 disc_illuminance;  // of a sun that the maps do not show
uniform float disc_radius;
out vec4 radiance;
#ifdef PARTED
uniform mat3 scene_from_place;
#endif
#include "latlong.glsl"
#include "partition.glsl"

const float PI = 3.14159265359;

void main() {
    vec3 d = normalize(light_from_place * vec3(place, 1.0));
    vec2 uv = latlong_place(d);
    vec3 colour = textureLod(sky, uv, 0.0).rgb;
    if (fade > 0.0) colour = mix(colour, textureLod(next_sky, uv, 0.0).rgb, fade);
    // A disc smaller than a pixel is drawn larger and dimmer, with the same energy.
    float pixel = length(dFdx(d));
    float radius = max(disc_radius, 1.5 * pixel);
    float cover = clamp((radius - distance(d, sun_direction)) / pixel + 0.5, 0.0, 1.0);
    radiance = vec4(colour + disc_illuminance * cover / (PI * radius * radius), 1.0);
    radiance.a = share_of(vec4(scene_from_place * vec3(place, 1.0), 0.0));
}
