// A texture, resampled into a layer of the array that rays read. Its red is the alpha too.
in vec2 place;
uniform sampler2D source;
out vec4 texel;

const int TAPS = 4;  // a side: each reads a finer mipmap, so a long image is not blurred across

void main() {
    vec2 step_x = dFdx(place) / float(TAPS);
    vec2 step_y = dFdy(place) / float(TAPS);
    vec3 sum = vec3(0.0);
    for (int tap = 0; tap < TAPS * TAPS; tap++) {
        vec2 offset = vec2(tap % TAPS, tap / TAPS) - 0.5 * float(TAPS - 1);
        vec2 at = place + offset.x * step_x + offset.y * step_y;
        sum += textureGrad(source, at, step_x, step_y).rgb;
    }
    texel = sum.rgbr / float(TAPS * TAPS);
}
