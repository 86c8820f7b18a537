// The sky that rays see: two maps mixed, perhaps without their suns. Its alpha is the importance
// by which panel.glsl samples it.
#include "maths.glsl"
in vec2 place;
uniform sampler2D sky;
uniform sampler2D next_sky;
uniform float fade;
uniform vec2 size;  // of the map that is drawn
// Within its cone, an axis and a cosine, each map is cut down to its level.
uniform vec4 glare_cones[2];
uniform vec3 glare_levels[2];
uniform float flat_level;  // cd/m2: a BRDF's own rays find what is below this
out vec4 radiance;

// The mean over this texel, so that a small light keeps its energy at any size.
vec3 resampled(sampler2D map, int number) {
    vec2 map_size = vec2(textureSize(map, 0));
    vec2 span = map_size / size;
    vec2 low = floor(gl_FragCoord.xy) * span;
    vec2 high = low + span;
    vec3 sum = vec3(0.0);
    for (float y = floor(low.y); y < high.y; y++) {
        for (float x = floor(low.x); x < high.x; x++) {
            vec2 corner = vec2(x, y);
            vec2 overlap = min(high, corner + 1.0) - max(low, corner);
            vec3 colour = texelFetch(map, ivec2(min(corner, map_size - 1.0)), 0).rgb;
            vec3 direction = latlong_direction((corner + 0.5) / map_size);
            if (dot(direction, glare_cones[number].xyz) > glare_cones[number].w) {
                colour = min(colour, glare_levels[number]);
            }
            sum += overlap.x * overlap.y * colour;
        }
    }
    return sum / (span.x * span.y);
}

void main() {
    vec3 colour = mix(resampled(sky, 0), resampled(next_sky, 1), fade);
    radiance = vec4(colour, max(mean(colour) - flat_level, 0.0) * sin(PI * place.y));
}
