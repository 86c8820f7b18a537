// One sample of a panel's texel, and the sky as it sees that. Each instance of the triangle that is
// drawn is a sample. panel_lobes.frag sends its BRDF's rays and panel_lights.frag its shadow rays,
// and the power heuristic shares the light between them.
#include "brdf_table.glsl"
#include "hits.glsl"
#include "sobol.glsl"
flat in int instance;
uniform int samples_a_pass;
uniform sampler2D points;  // alpha is 0 where the panel is not
uniform sampler2D normals;
uniform vec3 steps[2];     // to the next column and the next row
uniform vec3 middle[2];    // a point and its normal
uniform float specular;    // a mirror's reflectance, beside the table
uniform bool scatters;     // whether the table holds anything
uniform vec3 eye;
uniform sampler2D environment;  // with its sun
uniform mat3 light_from_scene;
uniform vec3 disc_direction;    // a sun that the maps do not show
uniform vec3 disc_illuminance;
uniform float disc_radius;
// Faint light is followed by only the first few samples of a pass, which then weigh more.
uniform int faint_samples;
uniform float faint_weight;

struct PanelSample {
    vec3 point;
    MirrorFrame frame;
    bool is_covered;
    bool is_seen;
    bool is_masked;
};

vec2 random_2d(uint stream) {
    return sobol_2d(stream, instance, samples_a_pass);
}

// The window mask holds for a panel as it does for its stand-in, just behind it.
bool is_panel_masked() {
    Hit hit = intersect(middle[0], -middle[1], FAR, false);
    return hit.record != MISS && interaction_at(hit, -middle[1]).is_masked;
}

PanelSample sample_panel() {
    ivec2 texel = ivec2(gl_FragCoord.xy);
    vec4 centre = texelFetch(points, texel, 0);
    bool is_covered = centre.a > 0.0;
    vec3 normal = is_covered ? texelFetch(normals, texel, 0).xyz : middle[1];
    vec3 aside = mat2x3(steps[0], steps[1]) * (random_2d(0u) - 0.5);
    vec3 point = centre.xyz + aside - dot(aside, normal) * normal;
    vec3 wo = normalize(eye - point);
    bool is_seen = is_covered && dot(wo, normal) > 0.0;
    return PanelSample(point, mirror_frame(normal, wo), is_covered, is_seen, is_panel_masked());
}

float importance_at(ivec2 texel, int level) {
    return texelFetch(environment, texel, level).a;
}

// The mipmap of two texels.
int top_level() {
    return int(log2(float(textureSize(environment, 0).y)) + 0.5);
}

// The map's radiance, and the density with which `sample_sky` gives this direction.
vec3 sky_radiance(vec3 direction, out float density) {
    ivec2 size = textureSize(environment, 0);
    vec2 place = latlong_place(light_from_scene * direction);
    ivec2 at = min(ivec2(vec2(fract(place.x), place.y) * vec2(size)), size - 1);
    vec4 texel = texelFetch(environment, at, 0);
    float usual = importance_at(ivec2(0, 0), top_level()) + importance_at(ivec2(1, 0), top_level());
    float sine = max(length(direction.xz), 1e-6);
    density = usual > 0.0 ? texel.a / (usual * PI * PI * sine) : 0.0;
    return texel.rgb;
}

// Down the mipmaps of its importance, a column and then a row at each.
vec3 sample_sky(vec2 random) {
    float chance;
    float west = importance_at(ivec2(0, 0), top_level());
    float east = importance_at(ivec2(1, 0), top_level());
    ivec2 texel = ivec2(choose_between(west, east, random.x, chance), 0);
    for (int level = top_level() - 1; level >= 0; level--) {
        texel *= 2;
        vec4 quad;
        for (int corner = 0; corner < 4; corner++) {
            quad[corner] = importance_at(texel + quad_corner(corner), level);
        }
        int column = choose_between(quad.x + quad.z, quad.y + quad.w, random.x, chance);
        vec2 rows = column == 0 ? quad.xz : quad.yw;
        texel += ivec2(column, choose_between(rows.x, rows.y, random.y, chance));
    }
    vec2 place = (vec2(texel) + random) / vec2(textureSize(environment, 0));
    return latlong_direction(place) * light_from_scene;
}

// Evenly over the disc.
float disc_density() {
    return 1.0 / (PI * disc_radius * disc_radius);
}
