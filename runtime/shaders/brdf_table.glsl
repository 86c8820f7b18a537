// A measured BRDF as a table about the mirror direction, and sampling by it.
// The twin of pipeline/tracing/brdf_table.py.
#include "maths.glsl"
// A panel's `brdf`, `radial_sums` and `azimuth_sums`, one after the other: samplers are scarce.
uniform samplerBuffer brdf_table;
uniform int views, azimuths, radials;  // its nodes along each axis

const float RADIAL_POWER = 2.5;
const float HEAD_ON = 1.0 - 1e-6;  // a cosine above which the azimuth may start anywhere

// The table's axes for one direction of view.
struct MirrorFrame {
    vec3 normal;
    vec3 mirror;
    vec3 inwards;  // at an azimuth of 0
    vec3 aside;
    float view;    // its place among the nodes
};

MirrorFrame mirror_frame(vec3 normal, vec3 wo) {
    float cosine = clamp(dot(normal, wo), 0.0, 1.0);
    vec3 mirror = reflect(-wo, normal);
    vec3 aside = normalize(cross(mirror, cosine < HEAD_ON ? normal : helper_for(mirror)));
    float view = atan(length(cross(normal, wo)), cosine) / (PI / 2.0) * float(views - 1);
    return MirrorFrame(normal, mirror, cross(aside, mirror), aside, view);
}

float table_at(int place) {
    return texelFetch(brdf_table, place).r;
}

vec3 brdf_at(ivec3 node) {
    int place = 3 * ((node.x * azimuths + node.y) * radials + node.z);
    return vec3(table_at(place), table_at(place + 1), table_at(place + 2));
}

// Where the running sums of a view's rings start, and those of the cells in one ring.
int radial_sums_of(int view) {
    return 3 * views * azimuths * radials + view * radials;
}

int azimuth_sums_of(int view, int ring) {
    return radial_sums_of(views) + (view * (radials - 1) + ring) * azimuths;
}

float chance_at(int place) {
    return table_at(place + 1) - table_at(place);
}

// 1 - cos of a ring's inner angle. The first rings are too narrow for a cosine in 32 bits.
float versine_of(int ring) {
    float angle = PI * pow(float(ring) / float(radials - 1), RADIAL_POWER);
    return angle < 0.2 ? angle * angle / 2.0 * (1.0 - angle * angle / 12.0) : 1.0 - cos(angle);
}

// The cell of a running sum that holds this chance, and how far into it that lies.
int sample_cumulative(int start, int count, float chance, out float part) {
    int low = 0;
    int high = count - 1;
    while (high - low > 1) {
        int middle = (low + high) / 2;
        bool is_above = table_at(start + middle) <= chance;
        low = is_above ? middle : low;
        high = is_above ? high : middle;
    }
    part = min((chance - table_at(start + low)) / max(chance_at(start + low), 1e-30), 1.0);
    return low;
}

vec3 sample_table(MirrorFrame frame, vec2 random) {
    int view = int(frame.view + 0.5);
    float outwards;
    int ring = sample_cumulative(radial_sums_of(view), radials, random.x, outwards);
    float side = 2.0 * random.y - 1.0;
    float around;
    int cell = sample_cumulative(azimuth_sums_of(view, ring), azimuths, abs(side), around);

    float versine = mix(versine_of(ring), versine_of(ring + 1), outwards);
    float sine = sqrt(max(versine * (2.0 - versine), 0.0));
    float azimuth = sign(side) * (float(cell) + around) * PI / float(azimuths - 1);
    vec3 sideways = cos(azimuth) * frame.inwards + sin(azimuth) * frame.aside;
    return normalize((1.0 - versine) * frame.mirror + sine * sideways);
}

// The BRDF times the cosine, and the density with which `sample_table` gives `wi`.
vec3 evaluate_table(MirrorFrame frame, vec3 wi, out float density) {
    vec2 sideways = vec2(dot(wi, frame.inwards), abs(dot(wi, frame.aside)) + 1e-20);
    float angle = max(atan(length(sideways), dot(wi, frame.mirror)), 0.0);
    vec3 place = vec3(
        frame.view,
        atan(sideways.y, sideways.x) / PI * float(azimuths - 1),
        pow(angle / PI, 1.0 / RADIAL_POWER) * float(radials - 1)
    );
    ivec3 cell = clamp(ivec3(place), ivec3(0), ivec3(views, azimuths, radials) - 2);
    vec3 brdf = vec3(0.0);
    for (int corner = 0; corner < 8; corner++) {
        ivec3 node = cell + (ivec3(corner) >> ivec3(0, 1, 2) & 1);
        vec3 near = 1.0 - abs(place - vec3(node));
        brdf += near.x * near.y * near.z * brdf_at(node);
    }

    int view = int(frame.view + 0.5);
    int ring = cell.z;
    float ring_chance = chance_at(radial_sums_of(view) + ring);
    float cell_chance = chance_at(azimuth_sums_of(view, ring) + cell.y);
    float ring_angle = 2.0 * PI * (versine_of(ring + 1) - versine_of(ring));  // steradians
    density = ring_chance * cell_chance * float(azimuths - 1) / ring_angle;
    return brdf * max(dot(wi, frame.normal), 0.0);
}
