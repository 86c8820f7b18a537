// Whether this projector draws a point (Godin, Massicotte and Borgeat 2006). Planes face inwards.
#ifdef PARTED
uniform vec4 volumes[32];  // eight planes for each inset: its frusta from both eyes
uniform int volume_count;
uniform bool is_inset;
uniform mat4 frame;        // its rows are planes

float share_of(vec4 point) {
    bool inside = false;
    for (int volume = 0; volume < volume_count; volume++) {
        float depth = 1.0;  // behind its nearest plane
        for (int plane = 0; plane < 8; plane++) {
            depth = min(depth, dot(volumes[8 * volume + plane], point));
        }
        inside = inside || depth >= 0.0;
    }
    return float(inside == is_inset && all(greaterThanEqual(frame * point, vec4(0.0))));
}
#else
#define share_of(point) 1.0
#endif
