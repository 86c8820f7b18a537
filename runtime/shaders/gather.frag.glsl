// The light along each texel's ray: the sky, or the baked light and the sun where it hits. The twin
// of pipeline/tracing/gather.py, which follows no second reflection.
#include "sunlight.glsl"
#include "hits.glsl"
#include "latlong.glsl"
#include "sobol.glsl"
uniform sampler2D origins;
uniform sampler2D rays;
uniform sampler2D alphas;
uniform int kind;
uniform int bounces;
uniform sampler2D sunless;
uniform mat3 light_from_scene;
out vec4 sum;  // and 1, to count it

const int MOST_LAYERS = 6;         // of see-through parts; each ray may take 65,535 steps in all
// A second lobe this much rougher than the first is left to the bake: no filter would hide its noise.
const float ROUGHER = 8.0, MIRROR_LIKE = 0.002;
const float WIDEST_SKY = 0.02;     // radians of sky that a ray averages: a street lamp is then no spark
const float WIDEST_CAUSTIC = 0.2;  // alpha: after a rough lobe, a sharper glint would be a spark too

vec3 sky_along(vec3 direction, float alpha) {
    float texels = min(alpha / 4.0, WIDEST_SKY) * float(textureSize(sunless, 0).y) / PI;
    return textureLod(sunless, latlong_place(light_from_scene * direction), log2(max(texels, 1.0))).rgb;
}

void main() {
    ivec2 texel = ivec2(gl_FragCoord.xy);
    vec4 start = texelFetch(origins, texel, 0), ray = texelFetch(rays, texel, 0);
    vec3 origin = start.xyz, direction = ray.xyz, throughput = vec3(ray.w), total = vec3(0.0), to_sky = vec3(0.0);
    vec2 random = sobol_2d(2u);
    float alpha = texelFetch(alphas, texel, 0)[kind];
    bool is_masked = start.w > 0.5;
    Passage passage = NO_PASSAGE;
    for (int step = 0, bounce = 1; step < bounces + MOST_LAYERS && peak(throughput) > 0.0; step++) {
        Hit hit = intersect(origin, direction, FAR, false);
        throughput *= pass_windows(passage, hit, direction);
        if (hit.record == MISS) {
            to_sky = is_masked && !passage.is_let_in ? vec3(0.0) : throughput;
            break;
        }
        Found found = found_at(hit, direction);
        vec3 wo = -direction, normal = reflecting_above(found.normal, found.flat_normal, wo);
        Layers layers = layers_of(found.values, dot(normal, wo), dot(normal, wo));
        bool passes = peak(layers.passing) > 0.0;
        bool reflects = !passes && bounce < bounces && layers.gloss.alpha < ROUGHER * max(alpha, MIRROR_LIKE);
        vec3 albedo = layers.diffuse + float(!reflects) * (layers.gloss.albedo + layers.coat.albedo);
        origin += hit.distance * direction;
        float own_share = bounce > 1 ? 1.0 : 1.0 - sampled_share(found.group, distance(origin, start.xyz), alpha);
        vec3 light = own_share * layers.emission + albedo * found.openness * found.white.rgb;
#ifdef SUN
        float glint = sun_blur + pow(min(2.0 * alpha, WIDEST_CAUSTIC), 2.0), cosine = dot(found.normal, sun_direction);
        vec3 per_lux = layers.diffuse * found.openness * cosine / PI + evaluate_lobe(layers.gloss, glint, normal, wo, sun_direction)
                     + evaluate_lobe(layers.coat, glint, normal, wo, sun_direction);
        if (cosine > 0.0) light += per_lux * sunlight(origin, origin, found.flat_normal, wo, found.white.a > 0.5);
#endif
        total += throughput * light;
        origin = spawn_ray(origin, passes ? -found.flat_normal : found.flat_normal);
        if (reflects) {
            throughput *= sample_lobes(layers.gloss, normal, layers.coat, normal, wo, random, direction) * found.openness;
            throughput *= float(min(dot(direction, found.normal), dot(direction, found.flat_normal)) > 0.0);
            alpha = max(alpha, layers.gloss.alpha);
            is_masked = found.white.a > 0.5;
            passage = NO_PASSAGE;
            bounce++;
        } else {
            throughput *= layers.passing;
        }
    }
    total += to_sky * sky_along(direction, alpha);
    sum = vec4(any(isnan(total)) || any(isinf(total)) ? vec3(0.0) : total, 1.0);
}
