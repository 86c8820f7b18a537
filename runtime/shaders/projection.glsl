// Pictures that the three sides of a box project. The twin of pipeline/tracing/projection.py.
#ifndef PROJECTION
#define PROJECTION
uniform vec3 pattern_origin;  // the scene's origin, from the point where every picture starts

// A box is a quaternion.
vec3 from_box(vec4 box, vec3 v) {
    return v + 2.0 / dot(box, box) * cross(box.xyz, cross(box.xyz, v) + box.w * v);
}

vec3 into_box(vec4 box, vec3 v) {
    return from_box(vec4(-box.xyz, box.w), v);
}

// One side has it all until the normal is 30 degrees off.
vec3 side_weights(vec3 normal_in_box) {
    vec3 weights = max(abs(normal_in_box) - 0.5, 0.0);
    return weights * weights / max(dot(weights, weights), 1e-9);
}

// In the box: the picture's right and its down.
mat2x3 side_axes(int side, vec3 normal_in_box) {
    float way = normal_in_box[side] < 0.0 ? -1.0 : 1.0;
    if (side == 1) return mat2x3(1.0, 0.0, 0.0, 0.0, 0.0, way);
    return mat2x3(side == 0 ? vec3(0.0, 0.0, -way) : vec3(way, 0.0, 0.0), vec3(0.0, -1.0, 0.0));
}
#endif
