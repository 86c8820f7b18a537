layout(location = 0) in vec3 position;
layout(location = 1) in vec3 vertex_normal;
uniform mat4 clip_from_scene;
out vec3 in_scene;
out vec3 pane_normal;

void main() {
    in_scene = position;
    pane_normal = vertex_normal;
    gl_Position = clip_from_scene * vec4(position, 1.0);
}
