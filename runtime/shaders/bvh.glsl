// Rays in the BVH of pipeline/transfer/encode/bvh.py.
#include "pane.glsl"
uniform isamplerBuffer bvh;
uniform int bvh_size;

const int OPAQUE_FACE = -1, WINDOW = -3, OPENING = -4, MISS = -1;
const float FAR = 1e30;
const float ROUNDING = 4e-7;  // of a coordinate; a plane nearer than this is the ray's own
const float OVERLAP = 1e-5;   // of a triangle's side, so that no ray slips between two
const float AT_THE_HIT = 1.001;  // of its distance: a see-through face may be an opening too

struct Hit {
    int record; float distance; vec2 weights;
    float window; int pane;  // the nearest, which may lie beyond the hit, as may the next two
    float other_window; int other_pane;  // the nearest of another kind of glass
    float opening;
};

int kind_of(int pane) { return texelFetch(bvh, pane + 1).w; }

void meet_pane(inout Hit hit, int pane, float distance) {
#ifdef SEVERAL_GLASSES
    if (hit.pane != MISS && distance < hit.other_window && kind_of(pane) != kind_of(hit.pane)) {
        hit.other_pane = distance < hit.window ? hit.pane : pane;
        hit.other_window = max(distance, hit.window);
    }
#endif
    hit.pane = distance < hit.window ? pane : hit.pane;
    hit.window = min(distance, hit.window);
}

// Software renderers run both sides of a branch, so each step reads enough for either record.
// A ray that `is_opaque_only` is a shadow ray, and ends at any hit.
Hit intersect(vec3 origin, vec3 direction, float far, bool is_opaque_only) {
    Hit hit = Hit(MISS, far, vec2(0.0), FAR, MISS, FAR, MISS, FAR);
    vec3 inverse = 1.0 / (direction + vec3(equal(direction, vec3(0.0))) * 1e-20);
    for (int at = far > 0.0 ? 0 : bvh_size; at < bvh_size;) {
        ivec4 first = texelFetch(bvh, at);
        vec3 a = intBitsToFloat(first.xyz), b = intBitsToFloat(texelFetch(bvh, at + 1).xyz), from = origin - a;
        if (first.w >= 0) {
            vec3 low = -from * inverse, high = (b - origin) * inverse, ins = min(low, high), outs = max(low, high);
            float entry = max(max(ins.x, ins.y), max(ins.z, 0.0)), leaving = min(min(outs.x, outs.y), min(outs.z, hit.distance * AT_THE_HIT));
            at = entry <= leaving * (1.0 + OVERLAP) ? at + 2 : first.w;
        } else {
            vec3 c = intBitsToFloat(texelFetch(bvh, at + 2).xyz), normal = cross(b, c), swept = cross(from, direction);
            float height = dot(from, normal), reach = ROUNDING * dot(abs(a) + abs(from), abs(normal));
            vec3 found = vec3(dot(c, swept), -dot(b, swept), height) / -dot(direction, normal);
            bool is_inside = min(min(found.x, found.y), 1.0 - found.x - found.y) >= -OVERLAP;
            if (is_inside && found.z > 0.0 && found.z < hit.distance * (first.w == OPENING ? AT_THE_HIT : 1.0) && abs(height) > reach) {
                if (first.w == WINDOW) {
                    meet_pane(hit, at, found.z);
                } else if (first.w == OPENING) {
                    hit.opening = min(hit.opening, found.z);
                } else if (first.w == OPAQUE_FACE || !is_opaque_only) {
                    hit.record = at;
                    hit.distance = found.z;
                    hit.weights = found.xy;
                    if (is_opaque_only) at = bvh_size;
                }
            }
            at += 3;
        }
    }
    return hit;
}

// What the windows and the mask have done to a ray so far, over one stretch or several.
struct Passage { int kinds; bool is_let_in; };  // a bit for each kind of glass
const Passage NO_PASSAGE = Passage(0, false);

vec3 first_tint(inout Passage passage, int pane) {
    int kind = kind_of(pane), before = passage.kinds;
    passage.kinds |= 1 << kind;
    return passage.kinds == before ? vec3(1.0) : glass_tints[kind];
}

// What the windows pass along one more stretch. Only the first pane reflects.
vec3 pass_windows(inout Passage passage, Hit hit, vec3 direction) {
    vec3 light = vec3(1.0);
    if (hit.window < hit.distance) {
        vec3 normal = cross(intBitsToFloat(texelFetch(bvh, hit.pane + 1).xyz), intBitsToFloat(texelFetch(bvh, hit.pane + 2).xyz));
        if (passage.kinds == 0) light *= 1.0 - pane_reflectance(abs(dot(normalize(1e6 * normal), direction)));
        light *= first_tint(passage, hit.pane);
    }
#ifdef SEVERAL_GLASSES
    if (hit.other_window < hit.distance) light *= first_tint(passage, hit.other_pane);
#endif
    passage.is_let_in = passage.is_let_in || passage.kinds != 0 || hit.opening < min(hit.distance * AT_THE_HIT, FAR);
    return light;
}

// Where rays start from a point: as in pipeline/tracing/scene.py, and further for interpolation.
vec3 spawn_ray(vec3 point, vec3 flat_normal) {
    return point + flat_normal * 5e-6 * length(point);
}
