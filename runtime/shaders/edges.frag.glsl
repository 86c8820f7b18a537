// Blurs along the edges of a picture that had one sample a pixel (Lottes 2009, "FXAA").
uniform sampler2D picture;
uniform vec2 size;  // of the part in use
out vec4 radiance;

const float FAINTEST_EDGE = 0.3;  // stops
const float LONGEST_STEP = 3.0;   // pixels

vec4 at(vec2 offset) {
    return textureLod(picture, clamp(gl_FragCoord.xy + offset, vec2(0.5), size - 0.5) / vec2(textureSize(picture, 0)), 0.0);
}

float stops(vec4 colour) {
    return log2(dot(colour.rgb, vec3(1.0)) + 1e-20);
}

void main() {
    vec4 own = texelFetch(picture, ivec2(gl_FragCoord.xy), 0);
    float rising = stops(at(vec2(0.5))) - stops(at(vec2(-0.5)));
    float falling = stops(at(vec2(0.5, -0.5))) - stops(at(vec2(-0.5, 0.5)));
    vec2 along = vec2(falling - rising, rising + falling);
    float contrast = max(abs(along.x), abs(along.y));
    along /= max(min(abs(along.x), abs(along.y)), max(contrast / LONGEST_STEP, 1e-6)) * 3.0;
    radiance = vec4(contrast < FAINTEST_EDGE ? own.rgb : 0.5 * (at(along) + at(-along)).rgb, own.a);
}
