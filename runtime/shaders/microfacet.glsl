// GGX lobes, and how a material's layers share the light.
// The twin of pipeline/tracing/microfacet.py.
#include "maths.glsl"
uniform sampler2D ggx_albedos;

const float SMOOTHEST = 2e-4;  // alpha
const float GLASS_IOR = 1.5;
const float GLASS_F0 = 0.04;
const float FAINTEST_F0 = 0.02;
const float MEAN_RISE = 0.054;  // of fresnel_rise, over all views
const float LOWEST_REFLECTION = 0.01;
const float ALL_VIEWS = -2.0;  // for a cosine: the mean over them

// Of one point, after its textures.
struct MaterialParams {
    vec3 colour;
    vec3 emission;
    vec3 f0;
    float specular;
    float roughness;
    float metallic;
    float clearcoat;
    float clearcoat_roughness;
    float opacity;
    float transmission;
    float clear;
};

struct Lobe {
    vec3 f0;
    vec3 f90;
    vec3 albedo;
    float alpha;
};

struct Layers {
    vec3 diffuse;
    vec3 emission;
    vec3 passing;
    Lobe gloss;
    Lobe coat;
};

// What f0 and f90 each give to a lobe's albedo.
vec2 lobe_weights(float roughness, float cosine) {
    vec2 size = vec2(textureSize(ggx_albedos, 0));
    vec2 at = vec2(sqrt(clamp(cosine, 0.0, 1.0)), roughness);
    at *= size.y - 1.0;
    if (cosine == ALL_VIEWS) at.x = size.x - 1.0;
    return textureLod(ggx_albedos, (at + 0.5) / size, 0.0).rg;
}

Lobe lobe_of(vec3 f0, vec3 f90, float roughness, vec2 weights, float strength) {
    vec3 gain = strength / (1.0 - mix(f0, f90, MEAN_RISE) * (1.0 - weights.x - weights.y));
    vec3 albedo = gain * (f0 * weights.x + f90 * weights.y);
    return Lobe(gain * f0, gain * f90, albedo, max(roughness * roughness, SMOOTHEST));
}

Layers layers_of(MaterialParams m, float cosine, float coat_cosine) {
    Lobe gloss = Lobe(vec3(0.0), vec3(0.0), vec3(0.0), 1.0);
    Lobe coat = gloss;
#ifdef COATED
    vec2 coat_weights = lobe_weights(m.clearcoat_roughness, coat_cosine);
    vec3 coat_f90 = vec3(m.clearcoat);
    coat = lobe_of(GLASS_F0 * coat_f90, coat_f90, m.clearcoat_roughness, coat_weights, m.opacity);
#endif
    float beneath = m.opacity - coat.albedo.r;
    float entering = beneath;
    float metallic = 0.0;
#ifdef GLOSSY
    vec2 weights = lobe_weights(m.roughness, cosine);
    vec3 f0 = m.f0 * m.specular;
    vec3 f90 = vec3(m.specular * min(peak(m.f0) / FAINTEST_F0, 1.0));
    entering *= 1.0 - peak(lobe_of(f0, f90, m.roughness, weights, 1.0).albedo);
    metallic = m.metallic * (1.0 - m.clear);
    f0 = mix(f0, m.colour, metallic);
    f90 = mix(f90, vec3(1.0), metallic);
    gloss = lobe_of(f0, f90, m.roughness, weights, beneath);
#endif
    vec3 body = m.colour * entering * (1.0 - m.clear - metallic);
    vec3 passing = 1.0 - m.opacity + entering * m.clear + body * m.transmission;
    return Layers(body * (1.0 - m.transmission), m.emission * beneath, passing, gloss, coat);
}

// From 0 head on to 1 at a grazing angle.
float fresnel_rise(float cosine) {
    return (fresnel(GLASS_IOR, cosine) - GLASS_F0) / (1.0 - GLASS_F0);
}

vec3 facet_reflectance(Lobe lobe, vec3 halfway, vec3 wo) {
    return mix(lobe.f0, lobe.f90, fresnel_rise(max(dot(halfway, wo), 0.0)));
}

float smith_root(float alpha, float cosine) {
    return sqrt(mix(cosine * cosine, 1.0, alpha * alpha));
}

// GGX's mean over a disc of light about `halfway`. Over a disc of normals it integrates as the form
// factor from a point, at the height alpha, to a parallel disc.
float mean_distribution(float alpha_squared, vec3 normal, vec3 halfway, vec3 wo, float radius) {
    vec3 aside = cross(normal, halfway);  // its square is the sine's; 1 - cos^2 would cancel
    // The normals that mirror the light fill an ellipse, which is squeezed into a disc of its area.
    float cosine = max(dot(halfway, wo), 1e-3);
    float radius_squared = radius * radius / (4.0 * cosine);
    float squeeze = pow(cosine, radius_squared / (radius_squared + alpha_squared));
    float across = square(dot(aside, wo)) / max(1.0 - square(dot(normal, wo)), 1e-4);
    float sine_squared = max(dot(aside, aside) - across, 0.0) / squeeze + across * squeeze;

    float beyond = mix(sine_squared, 1.0, alpha_squared) - radius_squared;
    float root = sqrt(beyond * beyond + 4.0 * alpha_squared * radius_squared);
    if (beyond < 0.0) return (root - beyond) / (2.0 * PI * root * radius_squared);
    return 2.0 * alpha_squared / (PI * root * (root + beyond));
}

// The BRDF times the cosine, for a light whose radius is this many radians. `blur` is added to
// alpha squared, for a pixel with a size.
vec3 evaluate_lobe(Lobe lobe, float blur, vec3 normal, vec3 wo, vec3 wi, float radius) {
    float alpha_squared = min(lobe.alpha * lobe.alpha + blur, 1.0);
    float cos_o = max(dot(normal, wo), 1e-6);
    float cos_i = max(dot(normal, wi), 0.0);
    vec3 halfway = normalize(wo + wi + 1e-9 * normal);
    float distribution = mean_distribution(alpha_squared, normal, halfway, wo, radius);
    float roots = cos_i * smith_root(lobe.alpha, cos_o) + cos_o * smith_root(lobe.alpha, cos_i);
    return facet_reflectance(lobe, halfway, wo) * (distribution * 0.5 * cos_i / roots);
}

// Of a lobe's samples, in the mirror direction.
float peak_density(float alpha) {
    return 1.0 / max(4.0 * PI * alpha * alpha, 1e-9);
}

vec3 flattened(vec3 direction, vec3 normal, float alpha) {
    return normalize(alpha * direction + (1.0 - alpha) * dot(direction, normal) * normal);
}

// By its visible normals. Returns the BRDF times the cosine, over the density.
vec3 sample_lobe(Lobe lobe, vec3 normal, vec3 wo, vec2 random, out vec3 wi) {
    vec3 stretched = flattened(wo, normal, lobe.alpha);
    float up = dot(stretched, normal);
    float height = (1.0 - random.x) * (1.0 + up) - up;
    float radius = sqrt(max(1.0 - height * height, 0.0));
    vec3 on_cap = spherical_direction(normal, radius, height, 2.0 * PI * (random.y - 0.5));
    vec3 halfway = flattened(on_cap + stretched + 1e-6 * normal, normal, lobe.alpha);
    wi = reflect(-wo, halfway);

    float cos_o = max(dot(normal, wo), 1e-6);
    float cos_i = max(dot(normal, wi), 0.0);
    float root_o = smith_root(lobe.alpha, cos_o);
    float root_i = smith_root(lobe.alpha, cos_i);
    float unshadowed = cos_i * (cos_o + root_o) / (cos_i * root_o + cos_o * root_i);
    return facet_reflectance(lobe, halfway, wo) * unshadowed;
}

// One of a material's two lobes, chosen by their albedos.
struct LobeChoice {
    Lobe lobe;
    bool is_coat;
    float chance;
    vec2 random;  // for sampling it
};

LobeChoice choose_lobe(Lobe gloss, Lobe coat, vec2 random) {
    float chance = (mean(gloss.albedo) + 1e-12) / (mean(gloss.albedo + coat.albedo) + 1e-12);
    if (random.x < chance) {
        return LobeChoice(gloss, false, chance, vec2(random.x / chance, random.y));
    }
    float rest = 1.0 - chance;
    return LobeChoice(coat, true, rest, vec2((random.x - chance) / rest, random.y));
}

// The normal, bent so that its mirror direction stays above the face.
// This and the next are twins of the tracing core's.
vec3 reflecting_above(vec3 normal, vec3 flat_normal, vec3 wo) {
    vec3 mirror = reflect(-wo, normal);
    float lack = min(LOWEST_REFLECTION, dot(wo, flat_normal)) - dot(mirror, flat_normal);
    if (lack <= 0.0) return normal;
    return normalize(wo + normalize(mirror + lack * flat_normal) + 1e-6 * flat_normal);
}

// Softens the edge that a mapped normal would give to the shadow on a curved surface.
float past_terminator(vec3 normal, vec3 mapped, vec3 wi) {
    float tangent_squared = 1.0 / square(dot(normal, mapped)) - 1.0;
    float alpha = sqrt(clamp(tangent_squared / 8.0, 0.0, 1.0));
    float cosine = max(dot(normal, wi), 1e-6);
    return 2.0 * cosine / (cosine + smith_root(alpha, cosine));
}
