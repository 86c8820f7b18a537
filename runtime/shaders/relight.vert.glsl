// Runs once for each transfer vector when the light changes: vector . light.
uniform samplerBuffer vectors;  // for each term: bounced red, green and blue, then direct
uniform samplerBuffer light;
uniform int terms;
out vec4 white_radiance;  // what a white surface would send out

void main() {
    vec3 sum = vec3(0.0);
    for (int term = 0; term < terms; term++) {
        vec4 transfer = texelFetch(vectors, gl_VertexID * terms + term);
        sum += (transfer.rgb + transfer.a) * texelFetch(light, term).rgb;
    }
    white_radiance = vec4(max(sum, 0.0), 1.0);
    gl_Position = vec4(0.0);
}
