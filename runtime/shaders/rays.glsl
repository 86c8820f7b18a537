// What a texel of a grid holds, for gather.frag and lamps.frag to trace.
#include "bvh.glsl"
#include "sobol.glsl"
layout(location = 0) out vec4 guide;      // the filtered normal, and the distance
layout(location = 1) out vec4 origin;     // and 1 if the window mask holds
layout(location = 2) out vec4 alphas;     // of each kind, or 0 if it has none; then of its glints
// Its direction, as long as the guess at its light; and its weight over the kind's albedo.
layout(location = 3) out vec4 broad_ray;
layout(location = 4) out vec4 sharp_ray;
#ifdef LAMPS
// For glints: the lobe's normal times its f90, and its f0, both over the kind's albedo.
layout(location = 5) out vec4 broad_lobe;
layout(location = 6) out vec4 sharp_lobe;
#endif
