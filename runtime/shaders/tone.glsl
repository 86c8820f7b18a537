// From radiance to a display's linear drive.
uniform int curve;           // none, Drago's or the photographic one
uniform float tone_scale;    // the exposure, over the adaptation luminance for a curve
uniform float tone_ceiling;  // the luminance that becomes white, over the adaptation luminance

const float BIAS_POWER = log(0.85) / log(0.5);
const float KEY = 0.18;  // what the adaptation luminance is taken for

// Clipping would flatten the shading of a strong colour; paling it keeps its luminance.
vec3 within_gamut(vec3 colour, float luminance) {
    float peak = max(colour.r, max(colour.g, colour.b));
    if (luminance >= 1.0) return vec3(1.0);
    return peak <= 1.0 ? colour : mix(vec3(luminance), colour, (1.0 - luminance) / (peak - luminance));
}

// Ld = ln(1 + L) / (log10(1 + Lmax) ln(2 + 8 (L / Lmax)^(ln b / ln 0.5))), Drago 2003.
// Returns Ld / L, and the curve's slope in logarithms.
vec2 drago(float l) {
    float gain = l < 1e-3 ? 1.0 - 0.5 * l : log(1.0 + l) / l;  // ln(1 + L) / L
    float rise = 8.0 * pow(min(l / tone_ceiling, 1.0), BIAS_POWER), base = log(2.0 + rise);
    float slope = 1.0 / (gain * (1.0 + l)) - BIAS_POWER * rise / ((2.0 + rise) * base);
    return vec2(gain * log(10.0) / (log(1.0 + tone_ceiling) * base), slope);
}

// Ld = L (1 + L / Lwhite^2) / (1 + L), Reinhard, Stark, Shirley and Ferwerda 2002.
vec2 photographic(float l) {
    float white = max(KEY * tone_ceiling, 1.0), burn = KEY * l / (white * white);
    return vec2(KEY * (1.0 + burn) / (1.0 + KEY * l), 1.0 / (1.0 + KEY * l) + burn / (1.0 + burn));
}

vec3 drive_for(vec3 radiance) {
    vec3 scaled = radiance * tone_scale;
    if (curve == 0) return scaled;
    float grey = dot(scaled, vec3(0.2126, 0.7152, 0.0722)), l = max(grey, 1e-20);
    vec2 mapped = curve == 1 ? drago(l) : photographic(l);
    // A colour that keeps its ratios while its contrast falls looks stronger. The saturation that
    // observers chose for each slope is from Mantiuk, Mantiuk, Tomaszewska and Heidrich 2009.
    float contrast = pow(clamp(mapped.y, 1e-3, 1.0), 0.8552);
    float saturation = 3.3892 * contrast / (1.0 + 2.3892 * contrast);
    return within_gamut(mix(vec3(grey), scaled, saturation) * mapped.x, l * mapped.x);
}
