// The sky behind the scene, and a sun that its maps do not show.
#include "maths.glsl"
#include "partition.glsl"
in vec2 place;
uniform mat3 light_from_place;
uniform sampler2D sky;
uniform sampler2D next_sky;
uniform float fade;  // from the one to the next
uniform vec3 sun_direction;
uniform vec3 disc_illuminance;
uniform float disc_radius;
#ifdef PARTED
uniform mat3 scene_from_place;
#endif
out vec4 radiance;

void main() {
    vec3 direction = normalize(light_from_place * vec3(place, 1.0));
    vec2 uv = latlong_place(direction);
    vec3 colour = textureLod(sky, uv, 0.0).rgb;
    if (fade > 0.0) colour = mix(colour, textureLod(next_sky, uv, 0.0).rgb, fade);
    // A disc smaller than a pixel is drawn larger and dimmer, with the same energy.
    float pixel = length(dFdx(direction));
    float radius = max(disc_radius, 1.5 * pixel);
    float cover = clamp((radius - distance(direction, sun_direction)) / pixel + 0.5, 0.0, 1.0);
    radiance.rgb = colour + disc_illuminance * cover / (PI * radius * radius);
    radiance.a = share_of(vec4(scene_from_place * vec3(place, 1.0), 0.0));
}
