layout(location = 0) in vec3 position;
layout(location = 1) in ivec2 sides;
layout(location = 2) in vec3 vertex_normal;
layout(location = 3) in vec2 vertex_uv;
layout(location = 4) in vec3 vertex_colour;
uniform mat4 clip_from_scene;
uniform samplerBuffer white_radiance;
// Centroid: a pixel's centre may lie outside a thin triangle, where its light would be extrapolated.
centroid out vec4 front;
centroid out vec4 back;
#ifdef TEXTURED
out vec2 uv;
#endif
#ifdef COLOURED
centroid out vec3 tint;
#endif
#ifdef SUN
uniform mat4 shadow_from_scene;
uniform vec3 sun_direction;
out vec3 in_shadow_map;
centroid out float sun_cosine;
#endif
#ifdef PARTED
centroid out vec3 in_scene;
#endif

void main() {
#ifdef PARTED
    in_scene = position;
#endif
    front = texelFetch(white_radiance, sides.x);
    back = texelFetch(white_radiance, sides.y);
#ifdef TEXTURED
    uv = vertex_uv;
#endif
#ifdef COLOURED
    tint = vertex_colour;
#endif
#ifdef SUN
    in_shadow_map = (shadow_from_scene * vec4(position, 1.0)).xyz * 0.5 + 0.5;
    sun_cosine = dot(vertex_normal, sun_direction);
#endif
    gl_Position = clip_from_scene * vec4(position, 1.0);
}
