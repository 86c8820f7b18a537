#ifndef FRESNEL
#define FRESNEL
// Of a dielectric, for unpolarised light.
float fresnel(float ior, float cosine) {
    float g = sqrt(ior * ior - 1.0 + cosine * cosine), sum = g + cosine, gap = g - cosine;
    float ratio = (cosine * sum - 1.0) / (cosine * gap + 1.0);
    return 0.5 * gap * gap / (sum * sum) * (1.0 + ratio * ratio);
}
#endif
