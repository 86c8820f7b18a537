// Run once for each face: a pixel shows what the eye sees towards its point.
#include "tone.glsl"
#include "projector.glsl"
uniform sampler2D face;
out vec4 signal;

#ifdef ONE_PASS
uniform bool mirrored;

vec4 seen_at(vec4 point) {
    ivec2 at = ivec2(gl_FragCoord.xy);
    if (point.w == 0.0) discard;
    return texelFetch(face, mirrored ? ivec2(textureSize(warp, 0).x - 1 - at.x, at.y) : at, 0);
}
#else
uniform vec3 eye;
uniform mat3 cube_from_rig;
uniform int face_number;       // 2 * axis, plus 1 for its negative end; or -1 for a lone face
uniform mat3 texels_from_rig;  // a direction to homogeneous coordinates in `face`
uniform vec2 face_size;        // of the part in use
uniform float widest;          // texels that a pixel may span

const float MOST_TAPS = 4.0;   // along a side; mipmaps take over from there

int face_towards(vec3 d) {
    vec3 size = abs(d);
    int axis = size.x >= max(size.y, size.z) ? 0 : size.y >= size.z ? 1 : 2;
    return 2 * axis + int(d[axis] < 0.0);
}

// A neighbour that misses the surface, or lies beyond a shadow's edge, is no measure of a pixel.
vec2 believed(vec2 step, float change_of_lit) {
    return change_of_lit == 0.0 && length(step) < widest ? step : vec2(0.0);
}

// The mean over a footprint with these two sides, in texels.
vec4 averaged(vec2 at, vec2 across, vec2 down) {
    // At the face's edge the footprint shrinks evenly, and so keeps its middle.
    vec2 room = max(min(at, face_size - at) - 0.5, 0.0);
    vec2 fit = 2.0 * room / (abs(across) + abs(down) + 1e-6);
    float part = min(min(fit.x, fit.y), 1.0);
    vec2 spans = part * vec2(length(across), length(down));
    float coarseness = min(max(spans.x, spans.y) / MOST_TAPS, min(room.x, room.y) / 6.0);
    float level = log2(max(coarseness, 1.0));
    vec2 taps = floor(clamp(spans / (1.2 * exp2(level)) + 0.75, 1.0, MOST_TAPS));

    vec2 size = vec2(textureSize(face, 0));
    vec2 tap = vec2(0.5);
    vec4 sum = vec4(0.0);
    do {
        vec2 offset = part * (tap / taps - 0.5);
        sum += textureLod(face, (at + offset.x * across + offset.y * down) / size, level);
        tap = tap.x + 1.0 < taps.x ? vec2(tap.x + 1.0, tap.y) : vec2(0.5, tap.y + 1.0);
    } while (tap.y < taps.y);
    return sum / (taps.x * taps.y);
}

// Over the pixel's footprint, so that coarse pixels do not shimmer.
vec4 seen_at(vec4 point) {
    vec3 direction = point.xyz - eye;
    vec3 place = texels_from_rig * direction;
    vec2 at = place.xy / place.z;
    vec2 across = believed(dFdx(at), dFdx(point.w));
    vec2 down = believed(dFdy(at), dFdy(point.w));
    if (point.w == 0.0) discard;
    if (face_number >= 0 && face_towards(cube_from_rig * direction) != face_number) discard;
    return averaged(at, across, down);
}
#endif

void main() {
    vec4 point = texelFetch(warp, pixel(), 0);
    vec4 seen = seen_at(point);
#ifdef METERING
    signal = seen;
#elif defined(OPAQUE)
    signal = signal_for(drive_for(seen.rgb), point.xyz);
#else
    signal = signal_for(drive_for(seen.rgb) * seen.a, point.xyz);
#endif
}
