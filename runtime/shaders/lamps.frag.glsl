// For each texel, a shadow ray to each source: what a white surface sends out by it, and its glints.
#include "bvh.glsl"
#include "hits.glsl"
#include "lamps.glsl"
#include "sobol.glsl"
uniform sampler2D guides, origins, alphas, broad_lobes, sharp_lobes;  // as rays.frag writes them
uniform vec3 eye;
uniform float pixel_blur;  // what a texel adds to a lobe's alpha squared
uniform vec4 wanted;       // of the four outputs
uniform int source_count;
uniform vec4 sources[32];  // a tree's place and leaves, a node in it, and twice its group plus 1 if it is hard
layout(location = 0) out vec4 broad;  // these two add to what the lobes' own rays found
layout(location = 1) out vec4 sharp;
layout(location = 2) out vec4 soft;   // and 1, to count it
layout(location = 3) out vec4 hard;

const int MOST_LAYERS = 4;  // of see-through parts

vec3 light_through(vec3 origin, LampSample lamp, bool is_masked) {
    vec3 light = vec3(1.0);
    Passage passage = NO_PASSAGE;
#ifdef SEE_THROUGH
    for (int layer = 0; lamp.distance > 0.0; layer++) {
        Hit hit = intersect(origin, lamp.wi, lamp.distance, false);
        light *= pass_windows(passage, hit, lamp.wi);
        if (hit.record == MISS) break;
        Found found = found_at(hit, lamp.wi);
        float cosine = -dot(found.flat_normal, lamp.wi);
        light *= layers_of(found.values, cosine, cosine).passing * float(layer < MOST_LAYERS);
        origin = spawn_ray(origin + hit.distance * lamp.wi, -found.flat_normal);
        lamp.distance = peak(light) > 0.0 ? lamp.distance - hit.distance : 0.0;
    }
#else
    Hit hit = intersect(origin, lamp.wi, lamp.distance, true);
    light = float(hit.record == MISS) * pass_windows(passage, hit, lamp.wi);
#endif
    return is_masked && !passage.is_let_in ? vec3(0.0) : light;
}

// Over the lobe's albedo. `lobe` is its normal times its f90, and its f0.
float glint(vec4 lobe, float alpha, float own_alpha, vec3 wo, LampSample lamp, int group) {
    float f90 = length(lobe.xyz), blur = lamp.size < 0.0 ? 0.0 : pixel_blur + lamp.size * lamp.size / 4.0;
    if (f90 == 0.0) return 0.0;
    float share = lamp.size < 0.0 ? sampled_share(group, lamp.distance, own_alpha) : 1.0;
    return share * evaluate_lobe(Lobe(vec3(lobe.w), vec3(f90), vec3(1.0), alpha), blur, lobe.xyz / f90, wo, lamp.wi).r;
}

void main() {
    ivec2 texel = ivec2(gl_FragCoord.xy);
    vec4 guide = texelFetch(guides, texel, 0), start = texelFetch(origins, texel, 0), alpha = texelFetch(alphas, texel, 0);
    vec4 broad_lobe = wanted.x * texelFetch(broad_lobes, texel, 0), sharp_lobe = wanted.y * texelFetch(sharp_lobes, texel, 0);
    vec3 wo = normalize(eye - start.xyz);
    vec2 random = sobol_2d(3u);
    mat4x3 sums = mat4x3(0.0);
    for (int source = 0; source < (guide.w > 0.0 ? source_count : 0); source++) {
        ivec4 tree = ivec4(sources[source]);
        int group = tree.w >> 1;
        LampSample lamp = sample_lamp(tree.x, tree.y, tree.z, start.xyz, guide.xyz, random);
        vec4 parts = vec4(
            glint(broad_lobe, alpha.z, alpha.x, wo, lamp, group), glint(sharp_lobe, alpha.w, alpha.y, wo, lamp, group),
            wanted.zw * vec2(1 - (tree.w & 1), tree.w & 1) * max(dot(guide.xyz, lamp.wi), 0.0) / PI
        );
        bool is_far = lamp.distance > FAR_AWAY / 2.0, counts = peak(lamp.light) > 0.0 && dot(parts, vec4(1.0)) > 1e-5;
        lamp.distance = counts ? lamp.distance : 0.0;
        vec3 light = lamp.light * lamp_levels[group + 1].rgb * light_through(start.xyz, lamp, is_far && start.w > 0.5);
        if (counts && !isnan(light.r + parts.x + parts.y) && !isinf(light.r + parts.x + parts.y)) sums += outerProduct(light, parts);
    }
    broad = vec4(sums[0], 0.0);
    sharp = vec4(sums[1], 0.0);
    soft = vec4(sums[2], guide.w > 0.0);
    hard = vec4(sums[3], guide.w > 0.0);
}
