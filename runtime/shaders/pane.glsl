// A window as a thin pane. The twin of cavebake/tracing/glass.py.
uniform vec3 transmittance;
uniform float window_ior;

float pane_reflectance(float cosine) {
#ifdef PANES
    float g = sqrt(window_ior * window_ior - 1.0 + cosine * cosine), sum = g + cosine, gap = g - cosine;
    float ratio = (cosine * sum - 1.0) / (cosine * gap + 1.0), face = 0.5 * gap * gap / (sum * sum) * (1.0 + ratio * ratio);
    return 2.0 * face / (1.0 + face);
#else
    return 0.0;
#endif
}
