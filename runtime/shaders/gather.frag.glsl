// The light along each texel's ray, as rays.frag has written it.
#include "path.glsl"
#include "sobol.glsl"
uniform sampler2D origins;
uniform sampler2D rays;
uniform sampler2D alphas;
uniform int kind;
uniform int bounces;
uniform bool follows_windows;   // what they reflect of a ray
uniform sampler2D environment;  // without the sun, which surfaces reflect by themselves
uniform mat3 light_from_scene;
out vec4 sum;  // and the guess at it, which it will be divided by

const float WIDEST_SKY = 0.02;  // radians that a ray averages: a street lamp is then no spark

vec3 sky_along(Ray ray) {
    float texels = min(ray.alpha / 4.0, WIDEST_SKY) * float(textureSize(environment, 0).y) / PI;
    vec2 place = latlong_place(light_from_scene * ray.direction);
    return ray.weight * textureLod(environment, place, log2(max(texels, 1.0))).rgb;
}

void main() {
    ivec2 texel = ivec2(gl_FragCoord.xy);
    vec4 start = texelFetch(origins, texel, 0);
    vec4 chosen = texelFetch(rays, texel, 0);
    float alpha = texelFetch(alphas, texel, 0)[kind];
    vec3 direction = normalize_tiny(chosen.xyz);
    Ray ray = Ray(start.xyz, direction, vec3(chosen.w), alpha, peak_density(alpha), start.w > 0.5);
    int branches = follows_windows ? 2 : 1;
    vec3 total = vec3(0.0);
    for (int branch = 0; branch < branches && peak(ray.weight) > 0.0; branch++) {
        Path path = follow(ray, bounces, sobol_2d(2u));
        total += path.radiance;
        if (branch == 0) total += sky_along(path.to_sky);
        ray = path.off_window;
    }
    sum = vec4(finite_or_black(total), length(chosen.xyz));
}
