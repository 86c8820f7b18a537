// What many shaders need.
#ifndef MATHS
#define MATHS

const float PI = 3.14159265359;
const vec3 LUMINANCE = vec3(0.2126, 0.7152, 0.0722);
const vec2 R2_STEP = vec2(0.7548777, 0.5698403);  // of the plastic number's lattice (Roberts 2018)

float square(float x) {
    return x * x;
}

float mean(vec3 v) {
    return dot(v, vec3(1.0 / 3.0));
}

float peak(vec3 v) {
    return max(v.x, max(v.y, v.z));
}

float least(vec3 v) {
    return min(v.x, min(v.y, v.z));
}

// One such sample would spoil a sum for good.
vec3 finite_or_black(vec3 colour) {
    return any(isnan(colour)) || any(isinf(colour)) ? vec3(0.0) : colour;
}

// For a vector so short that its square would vanish, such as a small face's cross product.
vec3 normalize_tiny(vec3 v) {
    return normalize(v / peak(abs(v)));
}

// An axis that is far from parallel to this direction.
vec3 helper_for(vec3 direction) {
    return abs(direction.x) < 0.6 ? vec3(1.0, 0.0, 0.0) : vec3(0.0, 1.0, 0.0);
}

// The direction at an angle from `axis`, and `turn` radians around it.
vec3 spherical_direction(vec3 axis, float sine, float cosine, float turn) {
    vec3 tangent = normalize(cross(helper_for(axis), axis));
    return cosine * axis + sine * (cos(turn) * tangent + sin(turn) * cross(axis, tangent));
}

// The weight of the strategy whose density is `own` (Veach and Guibas 1995).
float power_heuristic(float own, float other) {
    return own > 0.0 ? 1.0 / (1.0 + square(other / own)) : 0.0;
}

// 0 or 1, by their weights. `random` is stretched so that it can be used again.
int choose_between(float first, float second, inout float random, out float chance) {
    float share = first + second > 0.0 ? first / (first + second) : 0.5;
    bool is_first = random < share;
    chance = is_first ? share : 1.0 - share;
    random = min((random - (is_first ? 0.0 : share)) / chance, 0.9999999);
    return int(!is_first);
}

// The four texels around a point, by number.
ivec2 quad_corner(int number) {
    return ivec2(number & 1, number >> 1);
}

// In a latitude-longitude map, from 0 to 1 across and down.
vec3 latlong_direction(vec2 place) {
    float azimuth = 2.0 * PI * place.x;
    float polar = PI * place.y;
    return vec3(sin(polar) * sin(azimuth), cos(polar), -sin(polar) * cos(azimuth));
}

// Its inverse, but from -0.5 to 0.5 across.
vec2 latlong_place(vec3 direction) {
    float across = length(direction.xz);
    float azimuth = across > 0.0 ? atan(direction.x, -direction.z) : 0.0;
    return vec2(azimuth / (2.0 * PI), atan(across, direction.y) / PI);
}

// Of a dielectric, for unpolarised light.
float fresnel(float ior, float cosine) {
    float g = sqrt(ior * ior - 1.0 + cosine * cosine);
    float sum = g + cosine;
    float gap = g - cosine;
    float ratio = (cosine * sum - 1.0) / (cosine * gap + 1.0);
    return 0.5 * gap * gap / (sum * sum) * (1.0 + ratio * ratio);
}

vec3 srgb_from_linear(vec3 light) {
    light = clamp(light, 0.0, 1.0);
    vec3 curved = 1.055 * pow(light, vec3(1.0 / 2.4)) - 0.055;
    return mix(curved, 12.92 * light, step(light, vec3(0.0031308)));
}

vec3 linear_from_srgb(vec3 signal) {
    vec3 curved = pow((signal + 0.055) / 1.055, vec3(2.4));
    return mix(curved, signal / 12.92, step(signal, vec3(0.04045)));
}
#endif
