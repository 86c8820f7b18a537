// Blurs along the edges of a picture that had one sample a pixel (Lottes 2009, "FXAA").
uniform sampler2D picture;
uniform vec2 size;  // of the part in use
out vec4 radiance;

const float FAINTEST_EDGE = 0.3;  // stops
const float LONGEST_STEP = 3.0;   // pixels

vec3 colour_at(vec2 offset) {
    vec2 pixel = clamp(gl_FragCoord.xy + offset, vec2(0.5), size - 0.5);
    return textureLod(picture, pixel / vec2(textureSize(picture, 0)), 0.0).rgb;
}

float stops_at(vec2 offset) {
    return log2(dot(colour_at(offset), vec3(1.0)) + 1e-20);
}

void main() {
    vec4 own = texelFetch(picture, ivec2(gl_FragCoord.xy), 0);
    float rising = stops_at(vec2(0.5)) - stops_at(vec2(-0.5));
    float falling = stops_at(vec2(0.5, -0.5)) - stops_at(vec2(-0.5, 0.5));
    vec2 along = vec2(falling - rising, rising + falling);
    float contrast = max(abs(along.x), abs(along.y));
    along /= max(min(abs(along.x), abs(along.y)), max(contrast / LONGEST_STEP, 1e-6)) * 3.0;
    vec3 blurred = 0.5 * (colour_at(along) + colour_at(-along));
    radiance = vec4(contrast < FAINTEST_EDGE ? own.rgb : blurred, own.a);
}
