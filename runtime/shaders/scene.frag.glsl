centroid in vec3 front;
centroid in vec3 back;
in vec2 uv;
uniform vec3 colour;
uniform bool textured;
uniform sampler2D base_colour;
out vec4 radiance;

void main() {
    vec3 albedo = colour;
    if (textured) albedo *= texture(base_colour, uv).rgb;
    radiance = vec4(albedo * max(gl_FrontFacing ? front : back, 0.0), 1.0);
}
