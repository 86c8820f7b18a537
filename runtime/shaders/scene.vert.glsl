layout(location = 0) in vec4 position;
layout(location = 1) in ivec2 sides;
layout(location = 2) in vec3 vertex_normal;
layout(location = 3) in vec2 vertex_uv;
layout(location = 4) in vec3 vertex_colour;
layout(location = 5) in vec2 second_uv;
layout(location = 6) in float vertex_alpha;
layout(location = 7) in vec4 vertex_tangent;
layout(location = 8) in vec4 vertex_box;
uniform mat4 clip_from_scene;
uniform samplerBuffer white_radiance;
// Centroid: a pixel's centre may lie outside a thin triangle, whose light would be extrapolated.
centroid out vec4 front;
centroid out vec4 back;
centroid out vec4 centroid_position;
centroid out vec3 front_normal;
centroid out vec4 tint;
#ifdef TANGENTS
centroid out vec4 front_tangent;
#endif
#ifdef BOXES
flat out vec4 box;
#endif
out vec3 on_plane;
out vec4 uvs;
#ifdef LAMPS
uniform samplerBuffer lamp_radiance;  // the part of it that is traced anew
centroid out vec3 front_lamps, back_lamps;
#endif
#ifdef MOMENTS
uniform samplerBuffer sky_moments;
centroid out vec4 front_moment, back_moment;
#endif

void main() {
    front = texelFetch(white_radiance, sides.x);
    back = texelFetch(white_radiance, sides.y);
#ifdef LAMPS
    front_lamps = texelFetch(lamp_radiance, sides.x).rgb;
    back_lamps = texelFetch(lamp_radiance, sides.y).rgb;
#endif
#ifdef MOMENTS
    front_moment = texelFetch(sky_moments, sides.x);
    back_moment = texelFetch(sky_moments, sides.y);
#endif
    centroid_position = position;
    on_plane = position.xyz;
    front_normal = vertex_normal;
    uvs = vec4(vertex_uv, second_uv);
    tint = vec4(1.0);
#ifdef COLOURED
    tint.rgb = vertex_colour;
#endif
#ifdef ALPHAS
    tint.a = vertex_alpha;
#endif
#ifdef BOXES
    box = vertex_box;
#endif
#ifdef TANGENTS
    front_tangent = vertex_tangent;
#endif
    gl_Position = clip_from_scene * position;
}
