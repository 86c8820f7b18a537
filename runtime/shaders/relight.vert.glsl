// Runs once for each transfer vector when the light changes: its weights times its cluster's colours.
layout(location = 0) in int cluster;
uniform samplerBuffer weights;  // four to a texel
uniform samplerBuffer colours;  // alpha: 1 if the sun counts only through a window
uniform int components;
out vec4 white_radiance;  // what a white surface would send out, without direct sun

void main() {
    vec3 sum = vec3(0.0);
    int first = cluster * components;
    for (int k = 0; k < components; k += 4) {
        vec4 w = texelFetch(weights, (gl_VertexID * components + k) / 4);
        sum += w.x * texelFetch(colours, first + k).rgb + w.y * texelFetch(colours, first + k + 1).rgb
             + w.z * texelFetch(colours, first + k + 2).rgb + w.w * texelFetch(colours, first + k + 3).rgb;
    }
    white_radiance = vec4(max(sum, 0.0), texelFetch(colours, first).a);
    gl_Position = vec4(0.0);
}
