// From radiance to a display's linear drive.
#include "maths.glsl"
uniform int curve;
uniform float tone_scale;    // the exposure, over the adaptation luminance for a curve
uniform float tone_ceiling;  // the luminance that becomes white, over the adaptation luminance

const int NO_CURVE = 0;
const int DRAGO = 1;  // any other is the photographic one
const float BIAS_POWER = log(0.85) / log(0.5);
const float KEY = 0.18;  // what the adaptation luminance is taken for

// Clipping would flatten the shading of a strong colour; paling it keeps its luminance.
vec3 within_gamut(vec3 colour, float luminance) {
    if (luminance >= 1.0) return vec3(1.0);
    if (peak(colour) <= 1.0) return colour;
    return mix(vec3(luminance), colour, (1.0 - luminance) / (peak(colour) - luminance));
}

// Ld = ln(1 + L) / (log10(1 + Lmax) ln(2 + 8 (L / Lmax)^(ln b / ln 0.5))), Drago 2003.
// Returns Ld / L, and the curve's slope in logarithms.
vec2 drago(float l) {
    float gain = l < 1e-3 ? 1.0 - 0.5 * l : log(1.0 + l) / l;  // ln(1 + L) / L
    float rise = 8.0 * pow(min(l / tone_ceiling, 1.0), BIAS_POWER);
    float base = log(2.0 + rise);
    float slope = 1.0 / (gain * (1.0 + l)) - BIAS_POWER * rise / ((2.0 + rise) * base);
    return vec2(gain * log(10.0) / (log(1.0 + tone_ceiling) * base), slope);
}

// Ld = L (1 + L / Lwhite^2) / (1 + L), Reinhard, Stark, Shirley and Ferwerda 2002.
vec2 photographic(float l) {
    float white = max(KEY * tone_ceiling, 1.0);
    float burn = KEY * l / (white * white);
    float slope = 1.0 / (1.0 + KEY * l) + burn / (1.0 + burn);
    return vec2(KEY * (1.0 + burn) / (1.0 + KEY * l), slope);
}

vec3 drive_for(vec3 radiance) {
    vec3 scaled = radiance * tone_scale;
    if (curve == NO_CURVE) return scaled;
    float grey = dot(scaled, LUMINANCE);
    float l = max(grey, 1e-20);
    vec2 mapped = curve == DRAGO ? drago(l) : photographic(l);
    // A colour that keeps its ratios while its contrast falls looks stronger. The saturation that
    // observers chose for each slope is from Mantiuk, Mantiuk, Tomaszewska and Heidrich 2009.
    float contrast = pow(clamp(mapped.y, 1e-3, 1.0), 0.8552);
    float saturation = 3.3892 * contrast / (1.0 + 2.3892 * contrast);
    return within_gamut(mix(vec3(grey), scaled, saturation) * mapped.x, l * mapped.x);
}
