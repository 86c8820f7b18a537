// Runs once for each transfer vector when the light changes: its weights times its cluster's
// colours, and its term for each group of lamps times that group's level. The scene's own light is
// layer 0, and each choice adds one to every table.
layout(location = 0) in int cluster;
uniform samplerBuffer weights;  // four to a texel
uniform samplerBuffer colours;  // alpha: 1 if the window mask holds
uniform int vectors, clusters;
uniform int components, choice_components;
uniform usamplerBuffer lamp_terms;    // RGBE: direct and bounced
uniform isamplerBuffer choice_terms;  // RGBE: bounced
uniform int groups;
uniform vec3 direct_levels[16], bounced_levels[16];
uniform int chosen_count;
uniform vec4 chosen[32];    // the gain on each one's lamps, and its number among the choices
uniform vec3 default_gain;  // on the bounced light of layer 0's lamps
out vec4 white_radiance;    // what a white surface would send out, without direct sun

vec3 from_rgbe(uint code) {
    return vec3(uvec3(code) >> uvec3(0, 8, 16) & 255u) * exp2(float(code >> 24) - 136.0);
}

vec3 weighted(int first_weight, int first_colour, int count) {
    vec3 sum = vec3(0.0);
    for (int k = 0; k < count; k += 4) {
        vec4 four = texelFetch(weights, (first_weight + k) / 4);
        for (int n = 0; n < 4; n++) sum += four[n] * texelFetch(colours, first_colour + k + n).rgb;
    }
    return sum;
}

void main() {
    vec3 sky = weighted(gl_VertexID * components, cluster * components, components);
    vec3 direct = vec3(0.0);
    vec3 bounced = vec3(0.0);
    for (int group = 0; group < groups; group++) {
        uvec2 codes = texelFetch(lamp_terms, gl_VertexID * groups + group).xy;
        direct += direct_levels[group] * from_rgbe(codes.x);
        bounced += default_gain * bounced_levels[group] * from_rgbe(codes.y);
    }
    for (int place = 0; place < chosen_count; place++) {
        int choice = int(chosen[place].w);
        int vector = choice * vectors + gl_VertexID;
        sky += weighted(
            vectors * components + vector * choice_components,
            clusters * components + (choice * clusters + cluster) * choice_components,
            choice_components
        );
        for (int group = 0; group < groups; group++) {
            uint code = uint(texelFetch(choice_terms, vector * groups + group).x);
            bounced += chosen[place].rgb * bounced_levels[group] * from_rgbe(code);
        }
    }
    vec3 sum = max(sky, 0.0) + direct + max(bounced, 0.0);
    white_radiance = vec4(sum, texelFetch(colours, cluster * components).a);
    gl_Position = vec4(0.0);
}
