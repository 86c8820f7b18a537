// Runs once for each transfer vector when the light changes: its weights times its cluster's
// colours, and its term for each group of lamps times that group's level.
layout(location = 0) in int cluster;
uniform samplerBuffer weights;  // four to a texel
uniform samplerBuffer colours;  // alpha: 1 if the window mask holds
uniform int components;
uniform usamplerBuffer lamp_terms;  // RGBE: direct and bounced
uniform int groups;
uniform vec3 direct_levels[16], bounced_levels[16];
out vec4 white_radiance;  // what a white surface would send out, without direct sun

vec3 from_rgbe(uint code) {
    return vec3(uvec3(code) >> uvec3(0, 8, 16) & 255u) * exp2(float(code >> 24) - 136.0);
}

void main() {
    vec3 sum = vec3(0.0);
    int first = cluster * components;
    for (int k = 0; k < components; k += 4) {
        vec4 four = texelFetch(weights, (gl_VertexID * components + k) / 4);
        for (int n = 0; n < 4; n++) sum += four[n] * texelFetch(colours, first + k + n).rgb;
    }
    sum = max(sum, 0.0);
    for (int group = 0; group < groups; group++) {
        uvec2 codes = texelFetch(lamp_terms, gl_VertexID * groups + group).xy;
        sum += direct_levels[group] * from_rgbe(codes.x);
        sum += bounced_levels[group] * from_rgbe(codes.y);
    }
    white_radiance = vec4(sum, texelFetch(colours, first).a);
    gl_Position = vec4(0.0);
}
