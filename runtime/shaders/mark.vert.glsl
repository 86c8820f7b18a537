// A line of even width on the screen, as two triangles.
uniform mat4 clip_from_scene;
uniform vec3 eye;
uniform vec3 ends[2];

const float HALF_WIDTH = 0.0012;  // radians
const float TOWARDS_THE_EYE = 0.01;  // of the way, so that a line along a wall shows

void main() {
    vec3 point = mix(ends[gl_VertexID & 1], eye, TOWARDS_THE_EYE);
    vec3 across = normalize(cross(ends[1] - ends[0], point - eye)) * distance(point, eye);
    point += across * (gl_VertexID < 2 ? HALF_WIDTH : -HALF_WIDTH);
    gl_Position = clip_from_scene * vec4(point, 1.0);
}
