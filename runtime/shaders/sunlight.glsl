// The sun's illuminance at a point. The shadow map's space is a cube, so its angles are true.
#include "bvh.glsl"
#include "ways_in.glsl"
uniform mat4 shadow_from_scene;
uniform sampler2DShadow opaque_depth;
uniform sampler2D sun_tint;  // what passes the blended parts, and the depth of the first
uniform vec3 sun_direction;
uniform vec3 sun_illuminance;
uniform float sun_blur;  // what its disc adds to a lobe's alpha squared
uniform sampler2D sun_past_panes;  // white, with an alpha of 1, where there are none
uniform float blur;  // the filter's radius, in the map's units
uniform float texel;

const float STEEPEST = 10.0;  // slope of a plane that the taps follow
const float CLEARANCE = 1e-3;  // of its distance: a ray clears the next facet, and starts this side of a wall
const float LEVEL = 0.1;      // of a texel: a map's depth this close to a plane's is that plane

// What lies beyond the map's depth was clamped to its ends.
float lit_at(vec3 at) {
    return textureLod(opaque_depth, vec3(at.xy, clamp(at.z, 0.0, 1.0)), 0.0);
}

// The lifted taps reach through a wall that stands on the surface. So wherever one of four texels
// around the point holds something above the surface's plane, a short ray decides.
bool is_walled_off(vec3 at, vec2 slope, vec3 origin) {
    vec2 corner = (floor(at.xy / texel - 0.5) + 0.5) * texel - at.xy;
    float clear = 1.0, margin = texel * LEVEL * (1.0 + 0.1 * length(slope));
    for (int tap = 0; tap < 4; tap++) {
        vec2 offset = corner + texel * (3.0 * vec2(tap & 1, tap >> 1) - 1.0);
        clear = min(clear, lit_at(at + vec3(offset, dot(slope, offset) - margin)));
    }
    float metres = 2.0 / length(vec3(shadow_from_scene[0]));
    float far = clear < 0.5 ? STEEPEST * (blur + 3.0 * texel) * metres : 0.0;
    return intersect(origin, sun_direction, far, true).record != MISS;
}

#ifdef SUN_RAYS
const int SEARCH_TAPS = 16, RIM_RAYS = 5;  // a straight edge can hide a twentieth of the disc between those
const float GOLDEN_ANGLE = 2.3999632;
const float RAY_CLEARANCE = 1e-4;  // of its distance

// Even points in the unit disc, turned otherwise in each pixel.
vec2 in_disc(float area, float angle) {
    angle += 6.2831853 * fract(dot(gl_FragCoord.xy, vec2(0.7548777, 0.5698403)));
    return sqrt(area) * vec2(cos(angle), sin(angle));
}

// Whether the map has the edge of a shadow within the widest penumbra that this depth allows.
bool is_near_an_edge(vec3 at, vec2 slope, float lit) {
    float reach = blur + 2.0 * sqrt(sun_blur) * clamp(at.z, 0.0, 1.0), sum = lit;
    for (int tap = 0; tap < SEARCH_TAPS; tap++) {
        vec2 offset = reach * in_disc(pow(float(tap + 1) / float(SEARCH_TAPS), 2.0), GOLDEN_ANGLE * float(tap));
        sum += lit_at(at + vec3(offset, dot(slope, offset)));
    }
    return sum > 0.0 && sum < float(SEARCH_TAPS + 1);
}

// The share of the sun's disc that is seen. Rays to its rim come first, and are enough if they agree.
// Only the map knows the holes of a cut-out, so it speaks for a ray that meets one.
float traced(vec3 origin, float mapped, bool is_wanted) {
    mat2x3 sideways = mat2x3(transpose(mat3(shadow_from_scene))) * 2.0 * sqrt(sun_blur) / length(vec3(shadow_from_scene[0]));
    vec2 sums = vec2(0.0);  // of the rim, and of the rest
    for (int ray = is_wanted ? -RIM_RAYS : SUN_RAYS; ray < SUN_RAYS; ray++) {
        if (ray == 0 && (sums.x == 0.0 || sums.x == float(RIM_RAYS))) return sums.x / float(RIM_RAYS);
        vec2 place = ray < 0 ? in_disc(1.0, 6.2831853 * float(ray) / float(RIM_RAYS)) : in_disc((float(ray) + 0.5) / float(SUN_RAYS), GOLDEN_ANGLE * float(ray));
        int record = intersect(origin, sun_direction + sideways * place, FAR, !bool(HAS_CUT_OUTS)).record;
        float lit = record == MISS ? 1.0 : texelFetch(bvh, record).w == OPAQUE_FACE ? 0.0 : mapped;
        sums += ray < 0 ? vec2(lit, 0.0) : vec2(0.0, lit);
    }
    return is_wanted ? sums.y / float(SUN_RAYS) : mapped;
}
#endif

// What the windows and the mask leave of the sun.
vec3 past_windows(vec3 at, bool is_masked) {
    float glazed = share_behind(WINDOWS_MAP, at), unglazed = float(!is_masked);
    vec3 glass = vec3(1.0);
#ifdef GLASS_SHOWS
    vec4 panes = textureLod(sun_past_panes, at.xy, 0.0);
    if (panes.a < 0.999) glass = clamp((panes.rgb - panes.a) / (1.0 - panes.a), 0.0, 1.0);  // without the white beside a rim
#endif
#ifdef OPENINGS
    unglazed = max(unglazed, share_behind(OPENINGS_MAP, at));
#endif
    return mix(vec3(unglazed), glass, glazed);
}

// `on_plane` may lie just outside the face, and `on_face` does not.
vec3 sunlight(vec3 on_plane, vec3 on_face, vec3 flat_normal, vec3 wo, bool is_masked) {
    vec3 surface = (shadow_from_scene * vec4(on_plane, 1.0)).xyz * 0.5 + 0.5;
    vec3 normal = normalize(mat3(shadow_from_scene) * flat_normal);
    // Lifted just off the surface; the taps then follow its plane, so it cannot shade itself.
    vec3 at = surface + normal * texel * (1.2 * length(normal.xy) + 0.3);
    at.z -= 0.1 * blur;
    vec2 slope = -normal.xy / min(normal.z, -1.0 / STEEPEST);
    vec2 reach = blur * vec2(0.92, 0.38);
    vec3 one = vec3(reach, dot(slope, reach));
    float lit = 0.5 * (lit_at(at + one) + lit_at(at - one));
    if (lit > 0.0 && lit < 1.0) {  // two more taps, at a shadow's edge only
        vec3 other = vec3(-reach.y, reach.x, dot(slope, vec2(-reach.y, reach.x)));
        lit = 0.5 * lit + 0.25 * (lit_at(at + other) + lit_at(at - other));
    }
    bool is_traced = false;
#ifdef SUN_RAYS
    is_traced = is_near_an_edge(at, slope, lit);
    lit = traced(on_face + (flat_normal + wo) * RAY_CLEARANCE * length(on_face), lit, is_traced);
#endif
    vec3 light = vec3(0.0);
    if (lit > 0.0) {
        light = sun_illuminance * past_windows(at, is_masked) * lit;
#ifdef TINTED
        vec4 tint = textureLod(sun_tint, at.xy, 0.0);
        float first = texelFetch(sun_tint, ivec2(clamp(at.xy, 0.0, 0.9999) * vec2(textureSize(sun_tint, 0))), 0).a;
        if (at.z > first + texel * length(slope)) light *= tint.rgb;
#endif
    }
#ifdef CONTACTS
    if (light != vec3(0.0) && !is_traced) {
        surface = (shadow_from_scene * vec4(on_face, 1.0)).xyz * 0.5 + 0.5;
        if (is_walled_off(surface, slope, on_face + (flat_normal + wo) * CLEARANCE * length(on_face))) light = vec3(0.0);
    }
#endif
    return light;
}
