in vec2 place;
uniform mat3 light_from_place;
uniform sampler2D sky;
out vec4 radiance;

const float PI = 3.14159265359;

void main() {
    vec3 d = light_from_place * vec3(place, 1.0);
    // The inverse of (sin t sin p, cos t, -sin t cos p), with t = pi v and p = 2 pi u.
    float across = length(d.xz);
    float u = across > 0.0 ? atan(d.x, -d.z) / (2.0 * PI) : 0.0;
    radiance = vec4(textureLod(sky, vec2(u, atan(across, d.y) / PI), 0.0).rgb, 1.0);
}
