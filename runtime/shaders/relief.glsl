// How a normal shows in baked light, which is known only by its amount and its mean direction.
#include "fragment.glsl"
#ifdef MOMENTS
centroid in vec4 front_moment, back_moment;  // as moments.vert writes them
#endif
uniform float light_in_view;  // the mean of the baked light's luminance

const float EVEN_MOMENT = 2.0 / 3.0;  // the length of the mean direction of even light
// For a radiance that varies linearly with direction, these are exact.
const float EVEN_GAIN = 16.0 / 9.0;
const float EXPONENT_ASIDE = 4.0;
const float EXPONENT_ABOVE = 18.0;
const float SURE_EXPONENT = 1.5;  // a much smaller one may be the bake's noise
const float LOWEST_LIGHT = 0.25;  // the sine of its elevation; lower bumps shade each other
// A guess is never so small that dividing by it makes a spark.
const float LEAST_AMOUNT = 0.03;
const float LEAST_ABOVE = 0.1;
const float LOBE_REACH = 3.0;  // alphas from the mirror direction, within which its light lies

vec4 baked_light() {
    return max(gl_FrontFacing ? front : back, 0.0) / centroid_position.w;
}

// The baked light, in proportion to its amount. The lamps' counts as even.
struct Lean {
    vec3 slope;     // how the irradiance grows as the normal tilts
    vec3 exponent;  // of a radiance exp(exponent . direction) that has the same mean direction
};

Lean lean_here(vec3 normal) {
#ifdef MOMENTS
    vec4 sky = (gl_FrontFacing ? front_moment : back_moment) / centroid_position.w;
    vec3 direction = sky.xyz / max(max(sky.w, length(sky.xyz)), 1e-20);
    float share = clamp(sky.w / max(dot(baked_light().rgb, LUMINANCE), 1e-20), 0.0, 1.0);
    float rise = dot(direction, normal);
    vec3 aside = share * (direction - rise * normal);
    vec3 above = share * max(rise - EVEN_MOMENT, 0.0) * normal;  // the filter can shorten it
    float evenness = min((1.0 - length(direction)) / (1.0 - EVEN_MOMENT), 1.0);
    vec3 slope = aside * mix(1.0, EVEN_GAIN, evenness) / max(rise, LOWEST_LIGHT);
    vec3 exponent = EXPONENT_ASIDE * aside + EXPONENT_ABOVE * above;
    return Lean(slope, exponent * smoothstep(0.0, SURE_EXPONENT, length(exponent)));
#else
    return Lean(vec3(0.0), vec3(0.0));
#endif
}

// The factor on the baked light, for a normal of `body_normal`. A tilted patch also has part of
// its view blocked by the surface that it stands on.
float diffuse_relief(Point p, Lean lean, vec4 body) {
    if (!HAS_NORMAL_MAP) return 1.0;
    return max(0.5 + dot(body.xyz, 0.5 * p.normal + lean.slope) / (1.0 + body.w), 0.0);
}

// What the broad lobes see, but for a factor that changes slowly. Rays find only that factor, so
// their filter blurs no relief and no crease (Heitz, Hill and McGuire 2018).
float broad_guess(MaterialParams params, Point p, Lean lean, vec4 body) {
    float roughness = GLOSS_KIND == 0 ? params.roughness : params.clearcoat_roughness;
    if (GLOSS_KIND != 0) body = vec4(p.normal, 0.0);
    vec3 normal = reflecting_above(body.xyz, p.flat_normal, p.wo);
    vec3 mirror = reflect(-p.wo, normal);
    float alpha = sqrt(square(square(roughness)) + 2.0 * body.w) + SMOOTHEST;
    // The lobe's albedo already lacks what falls below its own horizon.
    vec2 heights = vec2(dot(mirror, p.normal), dot(mirror, normal)) / (LOBE_REACH * alpha);
    vec2 above = LEAST_ABOVE + smoothstep(-1.0, 1.0, heights);
    float amount = dot(baked_light().rgb, LUMINANCE) + LEAST_AMOUNT * light_in_view + 1e-12;
    float leaning = dot(lean.exponent, mirror - EVEN_MOMENT * p.normal) / (1.0 + alpha);
    return amount * above.x / above.y * exp(leaning);
}
