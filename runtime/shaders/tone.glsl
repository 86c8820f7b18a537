// From radiance to a display's linear drive.
#include "maths.glsl"
uniform int curve;
uniform mat3 white_balance;
uniform float tone_scale;    // the exposure, over the adaptation luminance for a curve
uniform float tone_ceiling;  // the luminance that becomes white, over the adaptation luminance

const int NO_CURVE = 0;
const int DRAGO = 1;  // any other is the photographic one
const float BIAS_POWER = log(0.85) / log(0.5);
const float KEY = 0.18;  // what the adaptation luminance is taken for
const float KNEE = 0.76;  // below it a colour is shown as it is, as in Khronos's PBR Neutral
const float PALING = 0.1;  // for each unit by which its peak was brought down
const float FIRST_WHITENING = 0.7;  // the luminance from which all colours turn into white
// The cone responses of Oklab (Ottosson 2020), in whose cube roots a line to white keeps its hue.
const mat3 CONES_FROM_RGB = mat3(
    0.4122215, 0.2119035, 0.0883025,
    0.5363325, 0.6806995, 0.2817188,
    0.0514460, 0.1073970, 0.6299787
);
const mat3 RGB_FROM_CONES = mat3(
    4.0767417, -1.2684380, -0.0041961,
    -3.3077116, 2.6097574, -0.7034186,
    0.2309699, -0.3413194, 1.7076147
);

// Clipping would change a strong colour's hue, and paling it would turn red into pink. So its peak
// rolls off, and only what is nearly as bright as white pales much. A grey stays as it is.
vec3 within_gamut(vec3 colour, float luminance) {
    if (luminance >= 1.0) return vec3(1.0);
    float knee = max(KNEE, luminance);
    float highest = peak(colour);
    float room = 1.0 - knee;
    float lowered = highest > knee ? 1.0 - room * room / (highest + room - knee) : highest;
    float paling = 1.0 - 1.0 / (1.0 + PALING * (highest - lowered));
    paling = mix(paling, 1.0, square(max(luminance - FIRST_WHITENING, 0.0) / (1.0 - FIRST_WHITENING)));
    if (paling == 0.0) return colour;
    vec3 roots = mix(pow(CONES_FROM_RGB * colour / highest, vec3(1.0 / 3.0)), vec3(1.0), paling);
    vec3 paler = max(RGB_FROM_CONES * (roots * roots * roots), 0.0);
    return paler * lowered / peak(paler);
}

// Ld / L, where Ld = ln(1 + L) / (log10(1 + Lmax) ln(2 + 8 (L / Lmax)^(ln b / ln 0.5))), Drago 2003.
float drago(float l) {
    float gain = l < 1e-3 ? 1.0 - 0.5 * l : log(1.0 + l) / l;  // ln(1 + L) / L
    float base = log(2.0 + 8.0 * pow(min(l / tone_ceiling, 1.0), BIAS_POWER));
    return gain * log(10.0) / (log(1.0 + tone_ceiling) * base);
}

// Ld / L, where Ld = L (1 + L / Lwhite^2) / (1 + L), Reinhard, Stark, Shirley and Ferwerda 2002.
float photographic(float l) {
    float white = max(KEY * tone_ceiling, 1.0);
    return KEY * (1.0 + KEY * l / (white * white)) / (1.0 + KEY * l);
}

vec3 drive_for(vec3 radiance) {
    vec3 scaled = max(white_balance * radiance, 0.0) * tone_scale;
    if (curve == NO_CURVE) return scaled;
    float l = max(dot(scaled, LUMINANCE), 1e-20);
    float gain = curve == DRAGO ? drago(l) : photographic(l);
    return within_gamut(scaled * gain, l * gain);
}
