// Sampling a group of lamps. The twin of pipeline/tracing/lamps.py.
// pipeline/lamps/table.py describes the records.
#include "maths.glsl"
uniform samplerBuffer lamp_records;
uniform samplerBuffer lamp_profiles;

const int PROFILE_ROWS = 361;
const float SHORT = 2e-5;    // of its distance: a shadow ray ends this far before its emitter
const float NEAREST = 1e-5;  // metres
const float FAR_AWAY = 1e5;  // metres to a lamp that shines from afar

struct LampSample {
    vec3 wi;
    float distance;
    vec3 light;  // the radiance over the density
    float size;  // a point's radius over its distance; -1 for a glowing triangle
};

// The window mask holds only for those.
bool is_from_afar(float distance) {
    return distance > FAR_AWAY / 2.0;
}

mat4 lamp_at(int place) {
    mat4 lamp;
    for (int row = 0; row < 4; row++) lamp[row] = texelFetch(lamp_records, place + row);
    return lamp;
}

// About the illuminance from all below a node of the tree.
float importance(int node, vec3 origin, vec3 normal) {
    vec4 sphere = texelFetch(lamp_records, node);
    vec4 power_and_normal = texelFetch(lamp_records, node + 1);
    vec3 offset = sphere.xyz - origin;
    float reach = max(max(length(offset), sphere.w), NEAREST);
    float flatness = length(power_and_normal.yzw);
    float height = abs(dot(offset, power_and_normal.yzw)) + flatness * sphere.w / 2.0;
    float shown = 1.0 - flatness + min(2.0 * height / reach, 2.0);
    float facing = clamp((dot(offset, normal) + sphere.w) / reach, 0.0, 1.0);
    return power_and_normal.x * shown * facing / (reach * reach);
}

// `turn` runs from 0 to 1 around its axis. A `start` of -1 is for a lamp without a profile.
float profile_at(int start, float cosine, float turn) {
#ifdef PROFILES
    int planes = max(int(texelFetch(lamp_profiles, max(start, 0)).r), 1);
    float row = acos(clamp(cosine, -1.0, 1.0)) / PI * float(PROFILE_ROWS - 1);
    vec2 at = vec2(row, turn * float(planes));
    ivec2 first = ivec2(min(int(at.x), PROFILE_ROWS - 2), int(at.y));
    float total = 0.0;
    for (int corner = 0; corner < 4; corner++) {
        ivec2 there = first + quad_corner(corner);
        vec2 near = 1.0 - abs(at - vec2(there));
        int place = max(start, 0) + 1 + there.x * planes + there.y % planes;
        total += near.x * near.y * texelFetch(lamp_profiles, place).r;
    }
    if (start >= 0) return total;
#endif
    return 1.0;
}

// A point's candela in this direction.
vec3 intensity_of(mat4 lamp, vec3 outwards) {
    vec3 axis = lamp[1].xyz;
    vec3 sideways = lamp[2].xyz;
    float cosine = dot(outwards, axis);
    float cone = clamp((cosine - lamp[2].w) / (lamp[1].w - lamp[2].w), 0.0, 1.0);
    float angle = atan(dot(outwards, cross(sideways, axis)), dot(outwards, sideways) + 1e-20);
    float turn = fract(angle / (2.0 * PI));
    return lamp[3].rgb * cone * cone * profile_at(int(lamp[3].w), cosine, turn);
}

LampSample towards_point(mat4 lamp, vec3 origin, vec2 random) {
    vec3 offset = lamp[0].xyz - origin;
    float radius = lamp[0].w;
    float far = max(length(offset), NEAREST);
    vec3 axis = offset / far;
    float size = min(radius / far, 1.0);
    float sine = sqrt(random.x) * size;
    float cosine = sqrt(1.0 - sine * sine);
    vec3 wi = spherical_direction(axis, sine, cosine, 2.0 * PI * (random.y - 0.5));
    vec3 lux = intensity_of(lamp, -axis) / square(max(far, radius));
    return LampSample(wi, far * cosine * (1.0 - SHORT), lux, size);
}

// Evenly over its solid angle (Arvo 1995, as Peters 2021 has it).
LampSample towards_triangle(mat4 lamp, vec3 origin, vec2 random) {
    vec3 a = lamp[0].xyz - origin;
    vec3 b = a + lamp[1].xyz;
    vec3 c = a + lamp[2].xyz;
    vec3 p = normalize(a), q = normalize(b), r = normalize(c);
    vec3 area = cross(lamp[1].xyz, lamp[2].xyz);

    // Drivers promise little of the trigonometry of small angles.
    float volume = abs(dot(p, area)) / (length(b) * length(c));
    float near = 1.0 + dot(p, q);
    float far = dot(p + q, r);
    bool is_small = volume < 0.01 * (near + far);
    float half_angle = is_small ? volume / (near + far) : atan(volume, near + far);

    // The first number cuts off a part of the solid angle, along a line from q to `rim`.
    float part = random.x * half_angle;
    float sine = part < 0.01 ? part : sin(part);
    vec3 aside = normalize_tiny(p * (volume * cos(part) - far * sine) + r * (near * sine));
    vec3 rim = 2.0 * dot(p, aside) * aside - p;

    // The second picks a place on that line.
    float span = dot(q, rim);
    float up = mix(1.0, span, random.y);
    float outwards = sqrt(random.y * (1.0 + up) / max(1.0 + span, 1e-9));
    vec3 wi = normalize((up - outwards * span) * q + outwards * rim);

    vec3 front = normalize_tiny(area);
    float height = abs(dot(a, front)) - SHORT * (length(origin) + length(a));
    float facing = -dot(wi, front);
    vec3 light = lamp[3].rgb * 2.0 * half_angle * profile_at(int(lamp[3].w), facing, 0.0);
    bool is_dark = height <= 0.0 || (lamp[3].w >= 0.0 && facing < 0.0);
    return LampSample(wi, height / max(abs(facing), 1e-9), is_dark ? vec3(0.0) : light, -1.0);
}

// From this node of the tree at `first` down, by importance.
LampSample sample_lamp(int first, int leaves, int node, vec3 origin, vec3 normal, vec2 random) {
    float weight = 1.0;
    while (node < leaves) {
        float left = importance(first + 4 * node, origin, normal);
        float right = importance(first + 4 * node + 2, origin, normal);
        float chance;
        node = 2 * node + choose_between(left, right, random.x, chance);
        weight /= chance;
    }
    mat4 lamp = lamp_at(first + 4 * node);
    lamp[3].rgb *= weight;
#ifdef GLOWING_LAMPS
    if (lamp[0].w < 0.0) return towards_triangle(lamp, origin, random);
#endif
    return towards_point(lamp, origin, random);
}
