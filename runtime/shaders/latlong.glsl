// The inverse of (sin t sin p, cos t, -sin t cos p), with t = pi v and p = 2 pi u.
vec2 latlong_place(vec3 d) {
    float across = length(d.xz);
    return vec2(across > 0.0 ? atan(d.x, -d.z) / radians(360.0) : 0.0, atan(across, d.y) / radians(180.0));
}
