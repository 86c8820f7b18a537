// For each texel, a shadow ray to each source: what a white surface sends out by it, and the
// glints of its lobes.
#include "hits.glsl"
#include "lamps.glsl"
#include "sobol.glsl"
uniform sampler2D guides, origins, alphas, broad_lobes, sharp_lobes;  // as rays.frag writes them
uniform vec3 eye;
uniform float pixel_blur;  // what a texel adds to a lobe's alpha squared
uniform vec4 wanted;       // of the four outputs
uniform int source_count;
// A tree's place and leaves, a node in it, and twice its group plus 1 if it is hard.
uniform vec4 sources[32];
layout(location = 0) out vec4 broad;  // these two add to what the lobes' own rays found
layout(location = 1) out vec4 sharp;
layout(location = 2) out vec4 soft;   // and 1, to count it
layout(location = 3) out vec4 hard;

const float FAINTEST = 1e-5;  // a sum of the factors on a lamp's light that is worth no ray

// Over the lobe's albedo. `lobe` is its normal times its f90, and its f0. `alphas` are those of its
// rays and of its glints.
float glint(vec4 lobe, vec2 alphas, vec3 wo, LampSample lamp, int group) {
    float f90 = length(lobe.xyz);
    if (f90 == 0.0) return 0.0;
    bool is_point = lamp.size >= 0.0;
    // A texel would miss or hit the sharp rim of a small lamp by chance, so its size is a blur.
    float blur = is_point ? pixel_blur + lamp.size * lamp.size / 4.0 : 0.0;
    float share = is_point ? 1.0 : sampled_share(group, lamp.distance, peak_density(alphas.x));
    Lobe grey = Lobe(vec3(lobe.w), vec3(f90), vec3(1.0), alphas.y);
    return share * evaluate_lobe(grey, blur, lobe.xyz / f90, wo, lamp.wi, 0.0).r;
}

void main() {
    ivec2 texel = ivec2(gl_FragCoord.xy);
    vec4 guide = texelFetch(guides, texel, 0);
    vec4 start = texelFetch(origins, texel, 0);
    vec4 alpha = texelFetch(alphas, texel, 0);
    vec4 broad_lobe = wanted.x * texelFetch(broad_lobes, texel, 0);
    vec4 sharp_lobe = wanted.y * texelFetch(sharp_lobes, texel, 0);
    bool has_surface = guide.w > 0.0;
    vec3 wo = normalize(eye - start.xyz);
    vec2 random = sobol_2d(3u);

    mat4x3 sums = mat4x3(0.0);
    for (int number = 0; number < (has_surface ? source_count : 0); number++) {
        ivec4 source = ivec4(sources[number]);
        int group = source.w >> 1;
        float hardness = float(source.w & 1);
        LampSample lamp = sample_lamp(source.x, source.y, source.z, start.xyz, guide.xyz, random);
        float diffuse = max(dot(guide.xyz, lamp.wi), 0.0) / PI;
        vec4 factors = vec4(
            glint(broad_lobe, alpha.xz, wo, lamp, group),
            glint(sharp_lobe, alpha.yw, wo, lamp, group),
            wanted.zw * vec2(1.0 - hardness, hardness) * diffuse
        );
        bool counts = peak(lamp.light) > 0.0 && dot(factors, vec4(1.0)) > FAINTEST;
        bool is_masked = start.w > 0.5 && is_from_afar(lamp.distance);
        vec3 light = lamp.light * lamp_levels[group + 1].rgb;
        light *= transmittance(start.xyz, lamp.wi, counts ? lamp.distance : 0.0, is_masked);
        float check = light.r + factors.x + factors.y;
        if (counts && !isnan(check) && !isinf(check)) sums += outerProduct(light, factors);
    }
    broad = vec4(sums[0], 0.0);
    sharp = vec4(sums[1], 0.0);
    soft = vec4(sums[2], has_surface);
    hard = vec4(sums[3], has_surface);
}
