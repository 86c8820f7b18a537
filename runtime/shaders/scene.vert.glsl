layout(location = 0) in vec3 position;
layout(location = 1) in vec2 vertex_uv;
layout(location = 2) in vec3 vertex_colour;
layout(location = 3) in ivec2 sides;
uniform mat4 clip_from_scene;
uniform samplerBuffer white_radiance;
// Centroid: a pixel's centre may lie outside a thin triangle, where its light would be extrapolated.
centroid out vec3 front;
centroid out vec3 back;
out vec2 uv;

void main() {
    front = vertex_colour * texelFetch(white_radiance, sides.x).rgb;
    back = vertex_colour * texelFetch(white_radiance, sides.y).rgb;
    uv = vertex_uv;
    gl_Position = clip_from_scene * vec4(position, 1.0);
}
