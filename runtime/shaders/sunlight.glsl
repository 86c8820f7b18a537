// The sun's illuminance at a point. The shadow map's space is a cube, so its angles are true.
#include "bvh.glsl"
uniform mat4 shadow_from_scene;
uniform sampler2DShadow opaque_depth;
uniform sampler2DShadow window_depth;
uniform sampler2D sun_tint;  // what passes the blended parts, and the depth of the first
uniform vec3 sun_direction;
uniform vec3 sun_illuminance;
uniform float sun_blur;  // what its disc adds to a lobe's alpha squared
uniform sampler2D sun_past_panes;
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

// `on_plane` may lie just outside the face, and `on_face` does not.
vec3 sunlight(vec3 on_plane, vec3 on_face, vec3 flat_normal, vec3 wo, bool needs_window) {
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
    vec3 light = vec3(0.0);
    if (lit > 0.0) {
        float unglazed = textureLod(window_depth, vec3(at.xy, min(at.z, 1.0)), 0.0);
        vec3 glass = transmittance;
#ifdef PANES
        glass *= textureLod(sun_past_panes, at.xy, 0.0).r;
#endif
        light = sun_illuminance * mix(glass, vec3(!needs_window), unglazed) * lit;
#ifdef TINTED
        vec4 tint = textureLod(sun_tint, at.xy, 0.0);
        float first = texelFetch(sun_tint, ivec2(clamp(at.xy, 0.0, 0.9999) * vec2(textureSize(sun_tint, 0))), 0).a;
        if (at.z > first + texel * length(slope)) light *= tint.rgb;
#endif
    }
#ifdef CONTACTS
    if (light != vec3(0.0)) {
        surface = (shadow_from_scene * vec4(on_face, 1.0)).xyz * 0.5 + 0.5;
        if (is_walled_off(surface, slope, on_face + (flat_normal + wo) * CLEARANCE * length(on_face))) light = vec3(0.0);
    }
#endif
    return light;
}
