// A sample of a panel's reflection, by one ray of its BRDF's table and one in the mirror direction.
#define ALBEDOS_AS_BAKED  // as `legibility` takes them, so that the picture shows its figures
#include "panel.glsl"
#include "path.glsl"
out vec4 sum;  // and 1, to count it

// Widens the sun's glint at a hit as `legibility` does: too few rays find it in smoother trim.
const float GLINT_ALPHA = 0.045;

Ray ray_of(PanelSample at, bool is_mirrored) {
    vec3 mirror = at.frame.mirror;
    Ray ray = Ray(at.point, mirror, vec3(specular), GLINT_ALPHA, MIRROR_DENSITY, at.is_masked);
    if (!is_mirrored) {
        ray.direction = sample_table(at.frame, random_2d(1u));
        vec3 value = evaluate_table(at.frame, ray.direction, ray.density);
        ray.weight = ray.density > 0.0 ? value / ray.density : vec3(0.0);
    }
    return ray;
}

// The share of the sky and the disc that shadow rays leave to it.
vec3 from_sky(Ray ray) {
    float sky_density;
    vec3 radiance = sky_radiance(ray.direction, sky_density);
    radiance *= power_heuristic(ray.density, sky_density);
    if (distance(ray.direction, disc_direction) < disc_radius) {
        float share = power_heuristic(ray.density, disc_density());
        radiance += disc_illuminance * disc_density() * share;
    }
    return ray.weight * radiance;
}

void main() {
    PanelSample at = sample_panel();
    int branches = instance < faint_samples ? 2 : 1;
    vec3 total = vec3(0.0);
    for (int lobe = scatters ? 0 : 1; at.is_seen && lobe < 2; lobe++) {
        Ray ray = ray_of(at, lobe == 1);
        // The ray itself, and what a window reflects of it. Sky in a window is left out: it brings
        // little, and the sun as a spark.
        for (int branch = 0; branch < branches && peak(ray.weight) > 0.0; branch++) {
            Path path = follow(ray, 1, vec2(0.0));
            total += path.radiance;
            if (branch == 0) total += from_sky(path.to_sky);
            ray = path.off_window;
            ray.weight *= faint_weight;
        }
    }
    sum = vec4(finite_or_black(total), at.is_covered);
}
