// The light along a reflected ray: the baked light and the sun wherever it hits. The twin of the
// pipeline's final gather, which follows no second reflection.
#include "hits.glsl"
#include "sunlight.glsl"

const int MOST_PASSED = 6;  // see-through parts; llvmpipe ends a shader after 65,535 steps in all
// A second lobe this much rougher than the first is left to the bake: no filter hides its noise.
const float ROUGHER = 8.0;
const float MIRROR_LIKE = 0.002;   // alpha
const float WIDEST_CAUSTIC = 0.2;  // alpha: after a rough lobe, a sharper glint would be a spark
const float MIRROR_DENSITY = 1e15;

struct Ray {
    vec3 origin;
    vec3 direction;
    vec3 weight;
    float alpha;    // of the roughest lobe so far
    float density;  // with which its lobe chose it
    bool is_masked;
};

struct Path {
    vec3 radiance;   // from surfaces, with the ray's weight
    Ray to_sky;      // its last stretch, whose weight is 0 if it does not get out
    Ray off_window;  // what a window reflects of it, for a caller that wants to follow that too
};

// What a hit sends back of the sun.
vec3 sunlit(Interaction found, Layers layers, vec3 normal, vec3 point, Ray ray) {
#ifdef SUN
    float cosine = dot(found.normal, sun_direction);
    if (cosine > 0.0) {
        vec3 wo = -ray.direction;
        float widening = square(min(2.0 * ray.alpha, WIDEST_CAUSTIC));
        vec3 per_lux = layers.diffuse * found.openness * cosine / PI;
        per_lux += evaluate_lobe(layers.gloss, widening, normal, wo, sun_direction, sun_radius);
        per_lux += evaluate_lobe(layers.coat, widening, normal, wo, sun_direction, sun_radius);
        return per_lux * sunlight(point, point, found.flat_normal, wo, found.is_masked);
    }
#endif
    return vec3(0.0);
}

Ray reflected_by_window(Ray ray, Hit hit, float reflectance) {
    vec3 normal = front_of(hit.pane);
    normal = faceforward(normal, ray.direction, normal);
    ray.origin = spawn_ray(ray.origin + hit.window * ray.direction, normal);
    ray.direction = reflect(ray.direction, normal);
    ray.weight *= reflectance;
    ray.density = MIRROR_DENSITY;
    return ray;
}

// Turns the ray into one that the gloss or the coat reflects.
void scatter(inout Ray ray, Interaction found, Layers layers, vec3 normal, vec2 random) {
    LobeChoice choice = choose_lobe(layers.gloss, layers.coat, random);
    vec3 wi;
    vec3 weight = sample_lobe(choice.lobe, normal, -ray.direction, choice.random, wi);
    bool is_above = min(dot(wi, found.normal), dot(wi, found.flat_normal)) > 0.0;
    ray.direction = wi;
    ray.weight *= is_above ? weight / choice.chance * found.openness : vec3(0.0);
    ray.alpha = max(ray.alpha, layers.gloss.alpha);
    ray.density = MIRROR_DENSITY;  // no shadow rays share the glow that it finds
    ray.is_masked = found.is_masked;
}

// With one bounce, gloss at a hit counts as diffuse, as it does in the bake.
Path follow(Ray ray, int bounces, vec2 random) {
    Path path = Path(vec3(0.0), ray, ray);
    path.off_window.weight = vec3(0.0);
    vec3 start = ray.origin;
    vec3 escaping = vec3(0.0);
    Passage passage = NO_PASSAGE;
    int bounce = 1;
    for (int stretch = 0; stretch < bounces + MOST_PASSED && peak(ray.weight) > 0.0; stretch++) {
        Hit hit = intersect(ray.origin, ray.direction, FAR, false);
        float reflectance = window_reflectance(passage, hit, ray.direction);
        if (reflectance > 0.0) path.off_window = reflected_by_window(ray, hit, reflectance);
        ray.weight *= pass_windows(passage, hit, ray.direction);
        if (hit.record == MISS) {
            escaping = ray.is_masked && !passage.is_let_in ? vec3(0.0) : ray.weight;
            break;
        }

        Interaction found = interaction_at(hit, ray.direction);
        vec3 point = ray.origin + hit.distance * ray.direction;
        vec3 normal = reflecting_above(found.normal, found.flat_normal, -ray.direction);
        float cosine = -dot(normal, ray.direction);
        Layers layers = layers_of(found.params, cosine, cosine);
        bool passes = peak(layers.passing) > 0.0;
        bool is_smooth = layers.gloss.alpha < ROUGHER * max(ray.alpha, MIRROR_LIKE);
        bool reflects = !passes && is_smooth && bounce < bounces;

#ifdef ALBEDOS_AS_BAKED
        Layers matte = layers_of(found.params, ALL_VIEWS, ALL_VIEWS);
#else
        Layers matte = layers;
#endif
        vec3 albedo = matte.diffuse;
        if (!reflects) albedo += matte.gloss.albedo + matte.coat.albedo;
        float glow_share = 1.0 - sampled_share(found.group, distance(point, start), ray.density);
        vec3 light = glow_share * matte.emission + albedo * found.openness * found.white;
        path.radiance += ray.weight * (light + sunlit(found, layers, normal, point, ray));

        ray.origin = spawn_ray(point, passes ? -found.flat_normal : found.flat_normal);
        if (reflects) {
            scatter(ray, found, layers, normal, random);
            passage = NO_PASSAGE;
            bounce++;
        } else {
            ray.weight *= layers.passing;
        }
    }
    path.to_sky = ray;
    path.to_sky.weight = escaping;
    return path;
}
