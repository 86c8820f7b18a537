layout(location = 0) in vec3 position;
layout(location = 1) in vec2 vertex_uv;
uniform mat4 clip_from_scene;
centroid out vec3 in_scene;
out vec2 uv;

void main() {
    in_scene = position;
    uv = vertex_uv;
    gl_Position = clip_from_scene * vec4(position, 1.0);
}
