// Runs once for each transfer vector when the sky changes, unless the scene is all plain and matte.
layout(location = 0) in int cluster;
layout(location = 1) in vec4 bounce_direction;
uniform samplerBuffer weights;  // four to a texel
uniform samplerBuffer moments;  // two texels for each component, as `ClusterBases.moments` has them
uniform int components;
out vec4 sky_moment;  // the mean direction of the sky's light times its luminance, and that

void main() {
    vec4 direct = vec4(0.0);
    float bounced = 0.0;
    for (int k = 0; k < components; k++) {
        float weight = texelFetch(weights, (gl_VertexID * components + k) / 4)[k & 3];
        int place = 2 * (cluster * components + k);
        direct += weight * texelFetch(moments, place);
        bounced += weight * texelFetch(moments, place + 1).w;
    }
    sky_moment = float(direct.w > 0.0) * direct + max(bounced, 0.0) * bounce_direction;
    gl_Position = vec4(0.0);
}
