// One triangle that covers the viewport, at the far plane.
out vec2 place;  // 0..1, from the lower left
flat out int instance;

void main() {
    place = vec2(gl_VertexID & 1, gl_VertexID >> 1) * 2.0;
    instance = gl_InstanceID;
    gl_Position = vec4(place * 2.0 - 1.0, 1.0, 1.0);
}
