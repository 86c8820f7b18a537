// Rays in the BVH of pipeline/transfer/encode/bvh.py.
#include "pane.glsl"
uniform isamplerBuffer bvh;
uniform int bvh_size;

const int OPAQUE_FACE = -1, WINDOW = -3, MISS = -1;
const float FAR = 1e30;
const float ROUNDING = 4e-7;  // of a coordinate; a plane nearer than this is the ray's own
const float OVERLAP = 1e-5;   // of a triangle's side, so that no ray slips between two

struct Hit { int record; float distance; vec2 weights; float window; int pane; };  // the last two are the nearest window's

// Software renderers run both sides of a branch, so each step reads enough for either record.
// A ray that `is_opaque_only` is a shadow ray, and ends at any hit.
Hit intersect(vec3 origin, vec3 direction, float far, bool is_opaque_only) {
    Hit hit = Hit(MISS, far, vec2(0.0), FAR, MISS);
    vec3 inverse = 1.0 / (direction + vec3(equal(direction, vec3(0.0))) * 1e-20);
    for (int at = far > 0.0 ? 0 : bvh_size; at < bvh_size;) {
        ivec4 first = texelFetch(bvh, at);
        vec3 a = intBitsToFloat(first.xyz), b = intBitsToFloat(texelFetch(bvh, at + 1).xyz), from = origin - a;
        if (first.w >= 0) {
            vec3 low = -from * inverse, high = (b - origin) * inverse, ins = min(low, high), outs = max(low, high);
            float entry = max(max(ins.x, ins.y), max(ins.z, 0.0)), leaving = min(min(outs.x, outs.y), min(outs.z, hit.distance));
            at = entry <= leaving * (1.0 + OVERLAP) ? at + 2 : first.w;
        } else {
            vec3 c = intBitsToFloat(texelFetch(bvh, at + 2).xyz), normal = cross(b, c), swept = cross(from, direction);
            float height = dot(from, normal), reach = ROUNDING * dot(abs(a) + abs(from), abs(normal));
            vec3 found = vec3(dot(c, swept), -dot(b, swept), height) / -dot(direction, normal);
            bool is_inside = min(min(found.x, found.y), 1.0 - found.x - found.y) >= -OVERLAP;
            if (is_inside && found.z > 0.0 && found.z < hit.distance && abs(height) > reach) {
                if (first.w == WINDOW) {
                    if (found.z < hit.window) hit = Hit(hit.record, hit.distance, hit.weights, found.z, at);
                } else if (first.w == OPAQUE_FACE || !is_opaque_only) {
                    hit = Hit(at, found.z, found.xy, hit.window, hit.pane);
                    if (is_opaque_only) at = bvh_size;
                }
            }
            at += 3;
        }
    }
    return hit;
}

vec3 pane_passing(int pane, vec3 direction) {
    vec3 normal = cross(intBitsToFloat(texelFetch(bvh, pane + 1).xyz), intBitsToFloat(texelFetch(bvh, pane + 2).xyz));
    return transmittance * (1.0 - pane_reflectance(abs(dot(normalize(1e6 * normal), direction))));
}

// Where rays start from a point: as in cavebake/tracing/scene.py, and further for interpolation.
vec3 spawn_ray(vec3 point, vec3 flat_normal) {
    return point + flat_normal * 5e-6 * length(point);
}
