// Sampling a group of lamps. The twin of pipeline/tracing/lamps.py.
uniform samplerBuffer lamp_records;
uniform samplerBuffer lamp_profiles;

const int PROFILE_ROWS = 361;
const float SHORT = 2e-5, NEAREST = 1e-5, FAR_AWAY = 1e5;

// `light` is the radiance over the density. `size` is a point's radius over its distance, or -1.
struct LampSample { vec3 wi; float distance; vec3 light; float size; };

float importance(int node, vec3 origin, vec3 normal) {
    vec4 sphere = texelFetch(lamp_records, node);
    vec3 offset = sphere.xyz - origin;
    float reach = max(max(length(offset), sphere.w), NEAREST);
    vec4 own = texelFetch(lamp_records, node + 1);
    float flatness = length(own.yzw), shown = 1.0 - flatness + min(2.0 * (abs(dot(offset, own.yzw)) + flatness * sphere.w / 2.0) / reach, 2.0);
    return own.x * shown * clamp((dot(offset, normal) + sphere.w) / reach, 0.0, 1.0) / (reach * reach);
}

float profile_at(int start, float cosine, float turn) {
#ifdef PROFILES
    int planes = max(int(texelFetch(lamp_profiles, max(start, 0)).r), 1);
    vec2 at = vec2(acos(clamp(cosine, -1.0, 1.0)) / PI * float(PROFILE_ROWS - 1), turn * float(planes));
    ivec2 first = ivec2(min(int(at.x), PROFILE_ROWS - 2), int(at.y));
    float total = 0.0;
    for (int corner = 0; corner < 4; corner++) {
        ivec2 there = first + ivec2(corner & 1, corner >> 1);
        vec2 near = 1.0 - abs(at - vec2(there));
        total += near.x * near.y * texelFetch(lamp_profiles, max(start, 0) + 1 + there.x * planes + there.y % planes).r;
    }
    if (start >= 0) return total;
#endif
    return 1.0;
}

LampSample towards_point(mat4 lamp, vec3 origin, vec2 random) {
    vec3 offset = lamp[0].xyz - origin;
    float far = max(length(offset), NEAREST), sine = min(lamp[0].w / far, 1.0), reach = max(far, lamp[0].w);
    vec3 axis = offset / far, tangent = normalize(cross(helper_for(axis), axis));
    float cosine = -dot(axis, lamp[1].xyz), cone = clamp((cosine - lamp[2].w) / (lamp[1].w - lamp[2].w), 0.0, 1.0);
    float turn = fract(atan(-dot(axis, cross(lamp[2].xyz, lamp[1].xyz)), 1e-20 - dot(axis, lamp[2].xyz)) / (2.0 * PI));
    float aside = sqrt(random.x) * sine, ahead = sqrt(1.0 - aside * aside), angle = 2.0 * PI * (random.y - 0.5);
    vec3 wi = ahead * axis + aside * (cos(angle) * tangent + sin(angle) * cross(axis, tangent));
    float factor = cone * cone * profile_at(int(lamp[3].w), cosine, turn) / (reach * reach);
    return LampSample(wi, far * ahead * (1.0 - SHORT), lamp[3].rgb * factor, sine);
}

LampSample towards_triangle(mat4 lamp, vec3 origin, vec2 random) {
    vec3 corner = lamp[0].xyz - origin, area = cross(lamp[1].xyz, lamp[2].xyz), front = normalize(area / peak(abs(area)));
    vec3 b = corner + lamp[1].xyz, c = corner + lamp[2].xyz, p = normalize(corner), q = normalize(b), r = normalize(c);
    float height = abs(dot(corner, front)) - SHORT * (length(origin) + length(corner));
    float volume = abs(dot(p, area)) / (length(b) * length(c)), near = 1.0 + dot(p, q), far = dot(p + q, r);
    // Drivers promise little of the trigonometry of small angles.
    float halved = volume < 0.01 * (near + far) ? volume / (near + far) : atan(volume, near + far), part = random.x * halved;
    float cosine = cos(part), sine = part < 0.01 ? part : sin(part);
    vec3 aside = p * (volume * cosine - far * sine) + r * (near * sine);
    aside = normalize(aside / peak(abs(aside)));
    vec3 rim = 2.0 * dot(p, aside) * aside - p;
    float span = dot(q, rim), up = mix(1.0, span, random.y), out_ = sqrt(random.y * (1.0 + up) / max(1.0 + span, 1e-9));
    vec3 wi = normalize((up - out_ * span) * q + out_ * rim);
    float facing = -dot(wi, front), factor = 2.0 * halved * profile_at(int(lamp[3].w), facing, 0.0);
    bool is_dark = height <= 0.0 || (lamp[3].w >= 0.0 && facing < 0.0);
    return LampSample(wi, height / max(abs(facing), 1e-9), is_dark ? vec3(0.0) : lamp[3].rgb * factor, -1.0);
}

// From this node of the tree at `first` down.
LampSample sample_lamp(int first, int leaves, int node, vec3 origin, vec3 normal, vec2 random) {
    float weight = 1.0;
    while (node < leaves) {
        float left = importance(first + 4 * node, origin, normal), right = importance(first + 4 * node + 2, origin, normal);
        float share = left + right > 0.0 ? left / (left + right) : 0.5;
        bool is_left = random.x < share;
        float chance = is_left ? share : 1.0 - share;
        random.x = min((random.x - (is_left ? 0.0 : share)) / chance, 0.9999999);
        node = 2 * node + int(!is_left);
        weight /= chance;
    }
    mat4 lamp;
    for (int row = 0; row < 4; row++) lamp[row] = texelFetch(lamp_records, first + 4 * node + row);
    lamp[3].rgb *= weight;
#ifdef GLOWING_LAMPS
    if (lamp[0].w < 0.0) return towards_triangle(lamp, origin, random);
#endif
    return towards_point(lamp, origin, random);
}
