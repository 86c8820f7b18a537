// From radiance to a display's linear drive.
uniform bool drago;
uniform float tone_scale;    // the exposure, over the adaptation luminance if drago
uniform float tone_ceiling;  // the luminance that becomes white, over the adaptation luminance

const float BIAS_POWER = log(0.85) / log(0.5);

// Clipping would flatten the shading of a strong colour; paling it keeps its luminance.
vec3 within_gamut(vec3 colour, float luminance) {
    float peak = max(colour.r, max(colour.g, colour.b));
    if (luminance >= 1.0) return vec3(1.0);
    return peak <= 1.0 ? colour : mix(vec3(luminance), colour, (1.0 - luminance) / (peak - luminance));
}

vec3 drive_for(vec3 radiance) {
    vec3 scaled = radiance * tone_scale;
    if (!drago) return scaled;
    // Ld = ln(1 + L) / (log10(1 + Lmax) ln(2 + 8 (L / Lmax)^(ln b / ln 0.5))), Drago 2003.
    float l = max(dot(scaled, vec3(0.2126, 0.7152, 0.0722)), 1e-20);
    float gain = l < 1e-3 ? 1.0 - 0.5 * l : log(1.0 + l) / l;  // ln(1 + L) / L
    float base = log(2.0 + 8.0 * pow(min(l / tone_ceiling, 1.0), BIAS_POWER));
    gain *= log(10.0) / (log(1.0 + tone_ceiling) * base);
    return within_gamut(scaled * gain, l * gain);
}
