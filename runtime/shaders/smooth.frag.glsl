// Averages the rays of one surface along a line, over a part of its lobe's width. It runs across
// and down, first with every texel and then in strides.
#include "gathered.glsl"
in vec2 place;
uniform sampler2D sums;
uniform sampler2D guides;
uniform sampler2D alphas;
uniform int kind;
uniform vec2 size;
uniform mat3 direction_from_place;
uniform float pitch;  // the angle between texels
uniform float lobe_share;
uniform float width;  // stands for alpha, in the diffuse light of lamps
uniform vec2 stride;
#ifdef LAST
out uvec4 gathered;
#else
out vec4 averaged;
#endif

// Between normals that always count as alike: a texel's on a tight curve, after one pass.
const float LEAST_TURN = 0.15;

void main() {
    ivec2 at = ivec2(gl_FragCoord.xy);
    vec4 guide = texelFetch(guides, at, 0);
    float alpha = kind < 2 ? texelFetch(alphas, at, 0)[kind & 1] : width;
    float tap_angle = pitch * length(stride);
    float radius = clamp(lobe_share * alpha / tap_angle, 1.0, float(REACH + 1));
    float cosine = -dot(guide.xyz, normalize(direction_from_place * vec3(place, 1.0)));
    vec4 sum = vec4(0.0);
    for (int tap = -REACH; tap <= REACH; tap++) {
        ivec2 there = clamp(at + tap * ivec2(stride), ivec2(0), ivec2(size) - 1);
        float away = abs(float(tap));
        vec2 tolerance = vec2(
            sqrt(lobe_share) * (LEAST_TURN + alpha),
            depth_tolerance(guide.w, tap_angle * away, cosine)
        );
        float tent = max(1.0 - away / radius, 0.0);
        float weight = tent * likeness(guide, texelFetch(guides, there, 0), tolerance);
        sum += weight * texelFetch(sums, there, 0);
    }
#ifdef LAST
    gathered = uvec4(floatBitsToUint(sum.rgb / sum.a), packed_guide(guide));
#else
    averaged = sum;
#endif
}
