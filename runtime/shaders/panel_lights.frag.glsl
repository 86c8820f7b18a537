// A sample of a panel's reflection, by shadow rays: to the sky, the sun's disc and each group of
// lamps, and along the mirror direction to any point lamp there.
#include "lamps.glsl"
#include "panel.glsl"
uniform int tree_count;
uniform int bright_trees;            // come first
uniform vec3 trees[16];              // of each group that shines: its place, leaves and number
uniform int point_count;
uniform usamplerBuffer lamp_points;  // each one's place and group
out vec4 sum;

// The strategies. The trees follow them.
const int IN_MIRROR = 0;
const int BY_SKY = 1;
const int BY_DISC = 2;
const int BY_TREES = 3;

// Radians: a smaller lamp is mirrored this large and dimmer, so that rays find it.
const float SMALLEST_IMAGE = 0.01;

struct ShadowRay {
    vec3 direction;
    float far;
    vec3 light;     // the radiance over the density
    float density;  // for the power heuristic; 0 where no ray of the BRDF could find the light
};

ShadowRay towards_sky(vec2 random) {
    ShadowRay ray = ShadowRay(sample_sky(random), FAR, vec3(0.0), 0.0);
    vec3 radiance = sky_radiance(ray.direction, ray.density);
    if (ray.density > 0.0) ray.light = radiance / ray.density;
    return ray;
}

ShadowRay towards_disc(vec2 random) {
    float sine = sqrt(random.x) * disc_radius;
    float cosine = sqrt(1.0 - sine * sine);
    vec3 direction = spherical_direction(disc_direction, sine, cosine, 2.0 * PI * random.y);
    return ShadowRay(direction, FAR, disc_illuminance, disc_density());
}

ShadowRay towards_group(ivec3 tree, PanelSample at, vec2 random) {
    LampSample lamp = sample_lamp(tree.x, tree.y, 1, at.point, at.frame.normal, random);
    vec4 level_and_area = lamp_levels[tree.z + 1];
    float density = lamp.size < 0.0 ? square(lamp.distance) / level_and_area.w : 0.0;
    return ShadowRay(lamp.wi, lamp.distance, lamp.light * level_and_area.rgb, density);
}

// With the radiance of all the points that it passes, and as far as the nearest.
ShadowRay towards_mirrored_points(PanelSample at) {
    ShadowRay ray = ShadowRay(at.frame.mirror, FAR, vec3(0.0), 0.0);
    for (int number = 0; number < point_count; number++) {
        ivec2 place_and_group = ivec2(texelFetch(lamp_points, number).xy);
        mat4 lamp = lamp_at(place_and_group.x);
        vec3 offset = lamp[0].xyz - at.point;
        float ahead = dot(offset, ray.direction);
        float radius = max(lamp[0].w, SMALLEST_IMAGE * ahead);
        if (ahead > 0.0 && length(cross(offset, ray.direction)) < radius) {
            vec3 level = lamp_levels[place_and_group.y + 1].rgb;
            ray.light += intensity_of(lamp, -ray.direction) * level / (PI * radius * radius);
            ray.far = min(ray.far, max(ahead - radius, NEAREST));
        }
    }
    return ray;
}

// With the light that it sends to the eye unless something is in its way.
ShadowRay shadow_ray(PanelSample at, int strategy, vec2 random) {
    ShadowRay ray;
    if (strategy == IN_MIRROR) {
        ray = towards_mirrored_points(at);
        ray.light *= specular;
        return ray;
    } else if (strategy == BY_SKY) {
        ray = towards_sky(random);
    } else if (strategy == BY_DISC) {
        ray = towards_disc(random);
    } else {
        ray = towards_group(ivec3(trees[strategy - BY_TREES]), at, random);
    }
    float brdf_density;
    ray.light *= evaluate_table(at.frame, ray.direction, brdf_density);
    if (ray.density > 0.0) ray.light *= power_heuristic(ray.density, brdf_density);
    return ray;
}

void main() {
    PanelSample at = sample_panel();
    vec2 random = random_2d(2u);
    int followed_trees = instance < faint_samples ? tree_count : bright_trees;
    int strategies = scatters ? BY_TREES + followed_trees : IN_MIRROR + 1;
    vec3 total = vec3(0.0);
    for (int strategy = 0; at.is_seen && strategy < strategies; strategy++) {
        ShadowRay ray = shadow_ray(at, strategy, random);
        if (strategy >= BY_TREES + bright_trees) ray.light *= faint_weight;
        if (peak(ray.light) > 0.0) {
            bool is_masked = at.is_masked && is_from_afar(ray.far);
            vec3 passing = transmittance(at.point, ray.direction, ray.far, is_masked);
            total += finite_or_black(ray.light * passing);
        }
    }
    sum = vec4(total, 0.0);
}
