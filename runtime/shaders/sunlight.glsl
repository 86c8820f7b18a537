// The sun's illuminance at a point. The shadow map's space is a cube, so its angles are true.
#include "bvh.glsl"
uniform mat4 shadow_from_scene;
uniform sampler2DShadow opaque_depth;
uniform sampler2D sun_tint;        // what passes the blended parts, and the depth of the first
uniform sampler2D sun_past_panes;  // white, with an alpha of 1, where there are none
uniform vec3 sun_direction;
uniform vec3 sun_illuminance;
uniform float sun_radius;  // radians
uniform float blur;        // the filter's radius, in the map's units
uniform float texel;

const float STEEPEST = 10.0;  // slope of a plane that the taps follow
const float LEVEL = 0.1;      // of a texel: a map's depth this close to a plane's is that plane
// Of its distance: a ray clears the next facet, and starts this side of a wall.
const float CLEARANCE = 1e-3;

vec3 in_shadow_map(vec3 point) {
    return (shadow_from_scene * vec4(point, 1.0)).xyz * 0.5 + 0.5;
}

float map_width() {  // in metres
    return 2.0 / length(vec3(shadow_from_scene[0]));
}

// At an offset along a plane of this slope. What lies beyond the map's depth was clamped.
float lit_at(vec3 at, vec2 slope, vec2 offset) {
    float depth = clamp(at.z + dot(slope, offset), 0.0, 1.0);
    return textureLod(opaque_depth, vec3(at.xy + offset, depth), 0.0);
}

// Two taps, and two more at a shadow's edge.
float filtered(vec3 at, vec2 slope) {
    vec2 reach = blur * vec2(0.92, 0.38);
    float lit = 0.5 * (lit_at(at, slope, reach) + lit_at(at, slope, -reach));
    if (lit > 0.0 && lit < 1.0) {
        vec2 across = vec2(-reach.y, reach.x);
        lit = 0.5 * lit + 0.25 * (lit_at(at, slope, across) + lit_at(at, slope, -across));
    }
    return lit;
}

// The lifted taps reach through a wall that stands on the surface. So wherever one of four texels
// around the point holds something above the surface's plane, a short ray decides.
bool is_walled_off(vec3 at, vec2 slope, vec3 origin) {
    vec2 corner = (floor(at.xy / texel - 0.5) + 0.5) * texel - at.xy;
    at.z -= texel * LEVEL * (1.0 + 0.1 * length(slope));
    float clear = 1.0;
    for (int tap = 0; tap < 4; tap++) {
        vec2 offset = corner + texel * (3.0 * vec2(quad_corner(tap)) - 1.0);
        clear = min(clear, lit_at(at, slope, offset));
    }
    float far = clear < 0.5 ? STEEPEST * (blur + 3.0 * texel) * map_width() : 0.0;
    return intersect(origin, sun_direction, far, true).record != MISS;
}

#ifdef SUN_RAYS
const int SEARCH_TAPS = 16;
const int RIM_RAYS = 5;  // a straight edge can hide a twentieth of the disc between those
const float GOLDEN_ANGLE = 2.3999632;
const float RAY_CLEARANCE = 1e-4;  // of its distance

// Even points in the unit disc, turned otherwise in each pixel.
vec2 in_disc(float area, float angle) {
    angle += 2.0 * PI * fract(dot(gl_FragCoord.xy, R2_STEP));
    return sqrt(area) * vec2(cos(angle), sin(angle));
}

// Whether the map has the edge of a shadow within the widest penumbra that this depth allows.
bool is_near_an_edge(vec3 at, vec2 slope, float lit) {
    float reach = blur + sun_radius * clamp(at.z, 0.0, 1.0);
    float sum = lit;
    for (int tap = 0; tap < SEARCH_TAPS; tap++) {
        float area = square(float(tap + 1) / float(SEARCH_TAPS));
        sum += lit_at(at, slope, reach * in_disc(area, GOLDEN_ANGLE * float(tap)));
    }
    return sum > 0.0 && sum < float(SEARCH_TAPS + 1);
}

// Rays with numbers below 0 go to the rim of the sun's disc.
vec3 towards_sun(int ray) {
    float area = ray < 0 ? 1.0 : (float(ray) + 0.5) / float(SUN_RAYS);
    float angle = float(ray) * (ray < 0 ? 2.0 * PI / float(RIM_RAYS) : GOLDEN_ANGLE);
    mat2x3 sideways = mat2x3(transpose(mat3(shadow_from_scene))) * map_width() / 2.0;
    return sun_direction + sun_radius * sideways * in_disc(area, angle);
}

// The share of the disc that is seen. The rays to its rim come first, and are enough if they agree.
// Only the map knows the holes of a cut-out, so it speaks for a ray that meets one.
float traced(vec3 origin, float mapped, bool is_wanted) {
    float of_rim = 0.0;
    float of_rest = 0.0;
    for (int ray = is_wanted ? -RIM_RAYS : SUN_RAYS; ray < SUN_RAYS; ray++) {
        bool rim_agrees = of_rim == 0.0 || of_rim == float(RIM_RAYS);
        if (ray == 0 && rim_agrees) return of_rim / float(RIM_RAYS);
        int record = intersect(origin, towards_sun(ray), FAR, !bool(HAS_CUT_OUTS)).record;
        float lit = record == MISS ? 1.0 : texelFetch(bvh, record).w == OPAQUE_FACE ? 0.0 : mapped;
        of_rim += ray < 0 ? lit : 0.0;
        of_rest += ray < 0 ? 0.0 : lit;
    }
    return is_wanted ? of_rest / float(SUN_RAYS) : mapped;
}
#endif

// What the windows and the mask leave of the sun.
vec3 past_windows(vec3 at, bool is_masked) {
    vec3 glass = vec3(1.0);
#ifdef GLASS_SHOWS
    // Beside a pane's rim the filter mixes in white, which is taken out again.
    vec4 panes = textureLod(sun_past_panes, at.xy, 0.0);
    if (panes.a < 0.999) glass = clamp((panes.rgb - panes.a) / (1.0 - panes.a), 0.0, 1.0);
#endif
    float unglazed = float(!is_masked);
#ifdef OPENINGS
    unglazed = max(unglazed, share_behind(OPENINGS_MAP, at));
#endif
    return mix(vec3(unglazed), glass, share_behind(WINDOWS_MAP, at));
}

vec3 past_blended_parts(vec3 at, vec2 slope) {
#ifdef TINTED
    ivec2 nearest = ivec2(clamp(at.xy, 0.0, 0.9999) * vec2(textureSize(sun_tint, 0)));
    float first = texelFetch(sun_tint, nearest, 0).a;
    if (at.z > first + texel * length(slope)) return textureLod(sun_tint, at.xy, 0.0).rgb;
#endif
    return vec3(1.0);
}

// `on_plane` may lie just outside the face, and `on_face` does not.
vec3 sunlight(vec3 on_plane, vec3 on_face, vec3 flat_normal, vec3 wo, bool is_masked) {
    // Lifted just off the surface; the taps then follow its plane, so it cannot shade itself.
    vec3 normal = normalize(mat3(shadow_from_scene) * flat_normal);
    vec3 at = in_shadow_map(on_plane) + normal * texel * (1.2 * length(normal.xy) + 0.3);
    at.z -= 0.1 * blur;
    vec2 slope = -normal.xy / min(normal.z, -1.0 / STEEPEST);
    vec3 lift = (flat_normal + wo) * length(on_face);

    float lit = filtered(at, slope);
    bool is_traced = false;
#ifdef SUN_RAYS
    is_traced = is_near_an_edge(at, slope, lit);
    lit = traced(on_face + RAY_CLEARANCE * lift, lit, is_traced);
#endif
    vec3 light = vec3(0.0);
    if (lit > 0.0) {
        light = sun_illuminance * lit * past_windows(at, is_masked) * past_blended_parts(at, slope);
    }
#ifdef CONTACTS
    if (light != vec3(0.0) && !is_traced) {
        bool is_shaded = is_walled_off(in_shadow_map(on_face), slope, on_face + CLEARANCE * lift);
        if (is_shaded) light = vec3(0.0);
    }
#endif
    return light;
}
