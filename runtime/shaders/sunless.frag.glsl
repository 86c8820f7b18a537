// The sky that reflected rays see. Its sun is taken out, since surfaces reflect that by themselves.
in vec2 place;
uniform sampler2D sky;
uniform sampler2D next_sky;
uniform float fade;
uniform vec4 glare_cones[2];
uniform vec3 glare_levels[2];
out vec4 radiance;

vec3 sunless(sampler2D map, int number) {
    vec2 angles = place * radians(vec2(360.0, 180.0));
    vec3 direction = vec3(sin(angles.y) * sin(angles.x), cos(angles.y), -sin(angles.y) * cos(angles.x));
    vec3 colour = textureLod(map, place, 0.0).rgb;
    return dot(direction, glare_cones[number].xyz) > glare_cones[number].w ? min(colour, glare_levels[number]) : colour;
}

void main() {
    radiance = vec4(mix(sunless(sky, 0), sunless(next_sky, 1), fade), 1.0);
}
