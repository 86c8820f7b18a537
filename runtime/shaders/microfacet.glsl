// GGX lobes, and how a material's layers share the light. The twin of pipeline/tracing/microfacet.py.
#include "fresnel.glsl"
uniform sampler2D ggx_albedos;

const float PI = 3.14159265359;
const float SMOOTHEST = 2e-4, GLASS_IOR = 1.5, GLASS_F0 = 0.04, FAINTEST_F0 = 0.02;
const float MEAN_RISE = 0.054;  // of fresnel_rise, over all views
const float LOWEST_REFLECTION = 0.01;

struct Values {
    vec3 colour, emission, f0;
    float specular, roughness, metallic, clearcoat, clearcoat_roughness, opacity, transmission, clear;
};
struct Lobe { vec3 f0, f90, albedo; float alpha; };
struct Layers { vec3 diffuse, emission, passing; Lobe gloss, coat; };

float mean(vec3 colour) { return dot(colour, vec3(1.0 / 3.0)); }
float peak(vec3 colour) { return max(colour.r, max(colour.g, colour.b)); }

vec2 lobe_weights(float roughness, float cosine) {
    vec2 size = vec2(textureSize(ggx_albedos, 0)), at = vec2(sqrt(clamp(cosine, 0.0, 1.0)), roughness);
    return textureLod(ggx_albedos, (at * (size.y - 1.0) + 0.5) / size, 0.0).rg;
}

Lobe lobe_of(vec3 f0, vec3 f90, float roughness, vec2 weights, float strength) {
    vec3 gain = strength / (1.0 - mix(f0, f90, MEAN_RISE) * (1.0 - weights.x - weights.y));
    vec3 albedo = gain * (f0 * weights.x + f90 * weights.y);
    return Lobe(gain * f0, gain * f90, albedo, max(roughness * roughness, SMOOTHEST));
}

Layers layers_of(Values v, float cosine, float coat_cosine) {
    Lobe gloss = Lobe(vec3(0.0), vec3(0.0), vec3(0.0), 1.0), coat = gloss;
#ifdef COATED
    vec2 coat_weights = lobe_weights(v.clearcoat_roughness, coat_cosine);
    coat = lobe_of(vec3(v.clearcoat * GLASS_F0), vec3(v.clearcoat), v.clearcoat_roughness, coat_weights, v.opacity);
#endif
    float beneath = v.opacity - coat.albedo.r;
    float entering = beneath, metallic = 0.0;
#ifdef GLOSSY
    vec2 weights = lobe_weights(v.roughness, cosine);
    vec3 f0 = v.f0 * v.specular, f90 = vec3(v.specular * min(peak(v.f0) / FAINTEST_F0, 1.0));
    entering *= 1.0 - peak(lobe_of(f0, f90, v.roughness, weights, 1.0).albedo);
    metallic = v.metallic * (1.0 - v.clear);
    gloss = lobe_of(mix(f0, v.colour, metallic), mix(f90, vec3(1.0), metallic), v.roughness, weights, beneath);
#endif
    vec3 body = v.colour * entering * (1.0 - v.clear - metallic);
    vec3 passing = 1.0 - v.opacity + entering * v.clear + body * v.transmission;
    return Layers(body * (1.0 - v.transmission), v.emission * beneath, passing, gloss, coat);
}

float fresnel_rise(float cosine) {
    return (fresnel(GLASS_IOR, cosine) - GLASS_F0) / (1.0 - GLASS_F0);
}

float smith_root(float alpha, float cosine) {
    return sqrt(mix(cosine * cosine, 1.0, alpha * alpha));
}

// The BRDF times the cosine. `blur` is added to alpha squared, for a light or a pixel with a size.
vec3 evaluate_lobe(Lobe lobe, float blur, vec3 normal, vec3 wo, vec3 wi) {
    float alpha = sqrt(min(lobe.alpha * lobe.alpha + blur, 1.0));
    float cos_o = max(dot(normal, wo), 1e-6), cos_i = max(dot(normal, wi), 0.0);
    vec3 halfway = normalize(wo + wi + 1e-9 * normal), aside = cross(normal, halfway);  // 1 - cos^2 would cancel
    float spread = alpha / mix(dot(aside, aside), 1.0, alpha * alpha);
    float seen = 0.5 * cos_i / (cos_i * smith_root(lobe.alpha, cos_o) + cos_o * smith_root(lobe.alpha, cos_i));
    return mix(lobe.f0, lobe.f90, fresnel_rise(max(dot(halfway, wo), 0.0))) * (spread * spread / PI * seen);
}

vec3 flattened(vec3 direction, vec3 normal, float alpha) {
    return normalize(alpha * direction + (1.0 - alpha) * dot(direction, normal) * normal);
}

vec3 helper_for(vec3 normal) {
    return abs(normal.x) < 0.6 ? vec3(1.0, 0.0, 0.0) : vec3(0.0, 1.0, 0.0);
}

// Returns the BRDF times the cosine, over the density.
vec3 sample_lobe(Lobe lobe, vec3 normal, vec3 wo, vec2 random, out vec3 wi) {
    vec3 stretched = flattened(wo, normal, lobe.alpha), tangent = normalize(cross(helper_for(normal), normal));
    float up = dot(stretched, normal), z = (1.0 - random.x) * (1.0 + up) - up, turn = 2.0 * PI * (random.y - 0.5);
    vec3 cap = z * normal + sqrt(max(1.0 - z * z, 0.0)) * (cos(turn) * tangent + sin(turn) * cross(normal, tangent));
    vec3 halfway = flattened(cap + stretched + 1e-6 * normal, normal, lobe.alpha);
    wi = reflect(-wo, halfway);
    float cos_o = max(dot(normal, wo), 1e-6), cos_i = max(dot(normal, wi), 0.0), root = smith_root(lobe.alpha, cos_o);
    float seen = cos_i * (cos_o + root) / (cos_i * root + cos_o * smith_root(lobe.alpha, cos_i));
    return mix(lobe.f0, lobe.f90, fresnel_rise(max(dot(halfway, wo), 0.0))) * seen;
}

// One of two lobes, by their albedos; black if it leads into the surface.
vec3 sample_lobes(Lobe a, vec3 normal_a, Lobe b, vec3 normal_b, vec3 wo, vec2 random, out vec3 wi) {
    float chance = (mean(a.albedo) + 1e-12) / (mean(a.albedo + b.albedo) + 1e-12);
    if (random.x >= chance) {
        a = b; normal_a = normal_b; random.x -= chance; chance = 1.0 - chance;
    }
    return sample_lobe(a, normal_a, wo, vec2(random.x / chance, random.y), wi) / chance;
}

// These two are the twins of pipeline/tracing/relief.py.
vec3 reflecting_above(vec3 normal, vec3 flat_normal, vec3 wo) {
    vec3 mirror = reflect(-wo, normal);
    float lack = min(LOWEST_REFLECTION, dot(wo, flat_normal)) - dot(mirror, flat_normal);
    return lack > 0.0 ? normalize(wo + normalize(mirror + lack * flat_normal) + 1e-6 * flat_normal) : normal;
}

float past_terminator(vec3 normal, vec3 mapped, vec3 wi) {
    float upright = dot(normal, mapped), cosine = max(dot(normal, wi), 1e-6);
    return 2.0 * cosine / (cosine + smith_root(sqrt(clamp((1.0 / (upright * upright) - 1.0) / 8.0, 0.0, 1.0)), cosine));
}
