// It multiplies what lies behind, so that it shows in any light.
out vec4 factor;

void main() {
    factor = vec4(4.0, 0.15, 0.15, 1.0);
}
