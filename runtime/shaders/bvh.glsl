// Rays in the BVH of cavebake/artifacts/formats/bvh.py.
#ifndef BVH
#define BVH
#include "pane.glsl"
uniform isamplerBuffer bvh;
uniform int bvh_size;

// The kinds of triangle that need telling apart. A box's word is 0 or more.
const int OPAQUE_FACE = -1;
const int WINDOW = -3;
const int OPENING = -4;

const int MISS = -1;
const float FAR = 1e30;
const float ROUNDING = 4e-7;     // of a coordinate; a plane nearer than this is the ray's own
const float OVERLAP = 1e-5;      // of a triangle's side, so that no ray slips between two
const float AT_THE_HIT = 1.001;  // of its distance: a see-through face may be an opening too

// The windows and the opening may lie beyond the face that is hit.
struct Hit {
    int record;
    float distance;
    vec2 weights;        // of the face's second and third corner
    float window;        // the distance of the nearest
    int pane;            // its record
    float other_window;  // the nearest of another kind of glass
    int other_pane;
    float opening;
};

vec3 vector_at(int texel) {
    return intBitsToFloat(texelFetch(bvh, texel).xyz);
}

// The normal of a triangle's counter-clockwise side.
vec3 front_of(int record) {
    return normalize_tiny(cross(vector_at(record + 1), vector_at(record + 2)));
}

int kind_of(int pane) {
    return texelFetch(bvh, pane + 1).w;
}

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

// The slab test. Its corners are relative to the ray's origin.
bool meets_box(vec3 low, vec3 high, vec3 inverse_direction, float far) {
    vec3 to_low = low * inverse_direction;
    vec3 to_high = high * inverse_direction;
    float entry = max(peak(min(to_low, to_high)), 0.0);
    float leaving = min(least(max(to_low, to_high)), far);
    return entry <= leaving * (1.0 + OVERLAP);
}

// Moeller and Trumbore's test. `found` gets the weights along the two edges, and the distance.
bool meets_triangle(vec3 corner, vec3 one, vec3 other, vec3 from, vec3 direction, out vec3 found) {
    vec3 normal = cross(one, other);
    vec3 swept = cross(from, direction);
    float height = dot(from, normal);
    float own_plane = ROUNDING * dot(abs(corner) + abs(from), abs(normal));
    found = vec3(dot(other, swept), -dot(one, swept), height) / -dot(direction, normal);
    bool is_inside = least(vec3(found.xy, 1.0 - found.x - found.y)) >= -OVERLAP;
    return is_inside && found.z > 0.0 && abs(height) > own_plane;
}

// Software renderers run both sides of a branch, so each step reads enough for either record.
// A ray that `is_opaque_only` is a shadow ray, and ends at any hit.
Hit intersect(vec3 origin, vec3 direction, float far, bool is_opaque_only) {
    Hit hit = Hit(MISS, far, vec2(0.0), FAR, MISS, FAR, MISS, FAR);
    vec3 inverse_direction = 1.0 / (direction + vec3(equal(direction, vec3(0.0))) * 1e-20);
    int at = far > 0.0 ? 0 : bvh_size;
    while (at < bvh_size) {
        ivec4 head = texelFetch(bvh, at);
        vec3 first = intBitsToFloat(head.xyz);
        vec3 second = vector_at(at + 1);
        vec3 from = origin - first;
        if (head.w >= 0) {
            float reach = hit.distance * AT_THE_HIT;
            at = meets_box(-from, second - origin, inverse_direction, reach) ? at + 2 : head.w;
        } else {
            vec3 found;
            bool is_met = meets_triangle(first, second, vector_at(at + 2), from, direction, found);
            if (is_met && found.z < hit.distance * (head.w == OPENING ? AT_THE_HIT : 1.0)) {
                if (head.w == WINDOW) {
                    meet_pane(hit, at, found.z);
                } else if (head.w == OPENING) {
                    hit.opening = min(hit.opening, found.z);
                } else if (head.w == OPAQUE_FACE || !is_opaque_only) {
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
struct Passage {
    int kinds;  // a bit for each kind of glass that it has passed
    bool is_let_in;
};
const Passage NO_PASSAGE = Passage(0, false);

vec3 first_tint(inout Passage passage, int pane) {
    int kind = kind_of(pane);
    int before = passage.kinds;
    passage.kinds |= 1 << kind;
    return passage.kinds == before ? vec3(1.0) : glass_tints[kind];
}

// What a window reflects along one more stretch. Only a ray's first pane does.
float window_reflectance(Passage passage, Hit hit, vec3 direction) {
    if (passage.kinds != 0 || hit.window >= hit.distance) return 0.0;
    return pane_reflectance(abs(dot(front_of(hit.pane), direction)));
}

// What the windows pass along that stretch.
vec3 pass_windows(inout Passage passage, Hit hit, vec3 direction) {
    vec3 light = vec3(1.0 - window_reflectance(passage, hit, direction));
    if (hit.window < hit.distance) light *= first_tint(passage, hit.pane);
#ifdef SEVERAL_GLASSES
    if (hit.other_window < hit.distance) light *= first_tint(passage, hit.other_pane);
#endif
    bool passes_opening = hit.opening < min(hit.distance * AT_THE_HIT, FAR);
    passage.is_let_in = passage.is_let_in || passage.kinds != 0 || passes_opening;
    return light;
}

// Where rays start from a point: as in pipeline/tracing/scene.py, and further for interpolation.
vec3 spawn_ray(vec3 point, vec3 flat_normal) {
    return point + flat_normal * 5e-6 * length(point);
}
#endif
