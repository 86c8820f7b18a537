// Blended by multiplication with what lies behind.
uniform vec3 transmittance;
out vec4 factor;

void main() {
    factor = vec4(transmittance, 1.0);
}
