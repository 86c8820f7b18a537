// Direct sun on a white surface. The shadow map's space is a cube, so its angles are true.
in vec3 in_shadow_map;
centroid in float sun_cosine;
uniform sampler2DShadow opaque_depth;
uniform sampler2DShadow window_depth;
uniform vec3 sun_radiance;  // its illuminance over pi
uniform vec3 transmittance;
uniform float blur;  // the filter's radius, in the map's units
uniform float texel;

// What lies beyond the map's depth was clamped to its ends.
float lit_at(vec3 at) {
    return textureLod(opaque_depth, vec3(at.xy, clamp(at.z, 0.0, 1.0)), 0.0);
}

vec3 sunlight(bool needs_window) {
    // Faces the viewer: the map's space is mirrored, like the screen's.
    vec3 flat_normal = -normalize(cross(dFdx(in_shadow_map), dFdy(in_shadow_map)));
    float cosine = gl_FrontFacing ? sun_cosine : -sun_cosine;
    vec3 light = vec3(0.0);
    if (cosine > 0.0) {
        // Lifted just off the surface; the taps then follow its plane, so it cannot shade itself.
        vec3 at = in_shadow_map + flat_normal * texel * (1.2 * length(flat_normal.xy) + 0.3);
        at.z -= 0.1 * blur;
        vec2 slope = -flat_normal.xy / min(flat_normal.z, -0.1);
        vec2 reach = blur * vec2(0.92, 0.38);
        vec3 one = vec3(reach, dot(slope, reach));
        float lit = 0.5 * (lit_at(at + one) + lit_at(at - one));
        if (lit > 0.0 && lit < 1.0) {  // two more taps, at a shadow's edge only
            vec3 other = vec3(-reach.y, reach.x, dot(slope, vec2(-reach.y, reach.x)));
            lit = 0.5 * lit + 0.25 * (lit_at(at + other) + lit_at(at - other));
        }
        if (lit > 0.0) {
            float unglazed = textureLod(window_depth, vec3(at.xy, min(at.z, 1.0)), 0.0);
            light = sun_radiance * mix(transmittance, vec3(!needs_window), unglazed) * (cosine * lit);
        }
    }
    return light;
}
