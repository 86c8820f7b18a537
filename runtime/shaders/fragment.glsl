// The material and the normals of a fragment from scene.vert. Bit n of MAPS is for SLOTS[n],
// and so is that of PROJECTED.
#include "material.glsl"
#include "projection.glsl"
centroid in vec4 front;
centroid in vec4 back;
centroid in vec4 centroid_position;
centroid in vec3 front_normal;
centroid in vec4 tint;
#ifdef TANGENTS
centroid in vec4 front_tangent;
#endif
#ifdef BOXES
flat in vec4 box;
#else
const vec4 box = vec4(0.0, 0.0, 0.0, 1.0);
#endif
in vec3 on_plane;  // the same as in_scene, but fit for derivatives
in vec4 uvs;
// Mesa corrects a centroid for the perspective of the pixel's centre, which w then undoes.
#define in_scene (centroid_position.xyz / centroid_position.w)
uniform vec3 eye;
uniform vec4 record[FACTORS];
uniform vec4 placings[24];
uniform sampler2D map0, map1, map2, map3, map4, map5, map6, map7, map8, map9, map10, map11;

#define HAS_MAP(n) ((MAPS >> n & 1) == 1)
#define PLACE(n) placed(placings[2 * n], placings[2 * n + 1], uvs)
#define IS_PROJECTED(n) ((PROJECTED >> n & 1) == 1)
#define READ(n, map) (IS_PROJECTED(n) ? projected(map, n) : texture(map, PLACE(n)).rgb)
#define MAPPED(n, map) (HAS_MAP(n) ? READ(n, map) : vec3(1.0))

const bool HAS_NORMAL_MAP = HAS_MAP(3);
const bool HAS_COAT_NORMAL_MAP = HAS_MAP(4);
const float WIDEST_GLINT = 0.18;
const float SHORTEST_TANGENT = 0.03;  // across the normal: a shorter one is missing, or no use

// Its value at an offset in pixels, over a width in pixels; and its tilt, if it is a normal map.
vec3 projected(sampler2D map, int slot, vec2 offset, float width, out vec3 tilt) {
    vec3 normal = into_box(box, normalize(front_normal));
    vec3 dx = into_box(box, dFdx(on_plane));
    vec3 dy = into_box(box, dFdy(on_plane));
    vec3 place = into_box(box, on_plane + pattern_origin) + offset.x * dx + offset.y * dy;
    vec3 weights = side_weights(normal);
    vec3 value = vec3(0.0);
    tilt = vec3(0.0);
    for (int side = 0; side < 3; side++) {
        if (weights[side] == 0.0) continue;
        mat2x3 axes = side_axes(side, normal) * mat2(placings[2 * slot].xy, placings[2 * slot + 1].xy);
        vec3 texel = textureGrad(map, place * axes, width * dx * axes, width * dy * axes).rgb;
        value += weights[side] * texel;
        tilt += weights[side] * (texel.x * normalize(axes[0]) - texel.y * normalize(axes[1]));
    }
    tilt = from_box(box, tilt);
    return value;
}

vec3 projected(sampler2D map, int slot) {
    vec3 tilt;
    return projected(map, slot, vec2(0.0), 1.0, tilt);
}

MaterialParams params_here() {
    // A mipmap would close the holes of a far grille, or take its bars.
    float bias = cutoff_in(record) > 0.0 ? -16.0 : 0.0;
    float opacity = HAS_MAP(5) ? texture(map5, PLACE(5), bias).r : 1.0;
#ifdef ALPHAS
    opacity *= tint.a / centroid_position.w;
#endif
    vec3 colour = MAPPED(0, map0) * vertex_tint(record, tint.rgb / centroid_position.w);
    MaterialParams m = params_of(record, colour, MAPPED(1, map1), opacity);
    m.f0 = min(m.f0 * MAPPED(2, map2), 1.0);
    m.roughness *= MAPPED(6, map6).r;
    m.metallic *= MAPPED(7, map7).r;
    m.specular *= MAPPED(8, map8).r;
    m.clearcoat *= MAPPED(9, map9).r;
    m.clearcoat_roughness *= MAPPED(10, map10).r;
    m.transmission *= MAPPED(11, map11).r;
    return m;
}

// For the end of a shader, since derivatives are undefined after it.
void cut_out(MaterialParams params) {
#ifdef CUT_OUT
    if (params.opacity == 0.0) discard;
#endif
}

// All on the side that is seen.
struct Point {
    vec3 wo;
    vec3 flat_normal;
    vec3 normal;
};

Point point_here() {
    vec3 wo = normalize(eye - in_scene);
    vec3 area = cross(dFdx(on_plane), dFdy(on_plane));
    vec3 flat_normal = area == vec3(0.0) ? wo : normalize_tiny(area);
    vec3 normal = gl_FrontFacing ? front_normal : -front_normal;
    return Point(wo, flat_normal, dot(normal, normal) > 1e-12 ? normalize(normal) : flat_normal);
}

// What the turn of the normal within a pixel adds to alpha squared (Kaplanyan et al. 2016).
float curvature_blur(vec3 normal) {
    vec3 dx = dFdx(normal);
    vec3 dy = dFdy(normal);
    return min(0.25 * (dot(dx, dx) + dot(dy, dy)), WIDEST_GLINT);
}

// The directions of a normal map's x and y: from the file's tangent, or else from the derivatives
// of the place in the map.
mat2x3 tangent_frame(vec2 place, vec3 normal) {
    vec2 dx = dFdx(place);
    vec2 dy = dFdy(place);
    float side = gl_FrontFacing ? 1.0 : -1.0;
    float area = dx.x * dy.y - dx.y * dy.x;
    bool has_area = abs(area) > 1e-6 * length(place) * (length(dx) + length(dy));  // past rounding
    float handedness = has_area && area < 0.0 ? -1.0 : 1.0;
    vec3 right = (dFdx(on_plane) * dy.y - dFdy(on_plane) * dx.y) * handedness * side;
    float size = peak(abs(right));
    right = has_area && size > 1e-30 ? right / size : side * helper_for(normal);
#ifdef TANGENTS
    if (length(cross(front_tangent.xyz, normal)) > SHORTEST_TANGENT) {
        right = side * front_tangent.xyz;
        handedness = front_tangent.w < 0.0 ? 1.0 : -1.0;
    }
#endif
    right = normalize(right - dot(right, normal) * normal);
    return mat2x3(right, -handedness * side * cross(normal, right));
}

// The normal at an offset in pixels, over a width in pixels, and in w the variance of its slope
// there (Toksvig 2005). The twin of the tracing core's `mapped_normal`.
vec4 mapped_normal(sampler2D map, int slot, vec3 normal, vec2 offset, float width) {
    float scale = placings[2 * slot + 1].w;
    vec3 texel, tilt;
    if (IS_PROJECTED(slot)) {
        texel = projected(map, slot, offset, width, tilt);
        tilt = (gl_FrontFacing ? 1.0 : -1.0) * (tilt - dot(tilt, normal) * normal);
    } else {
        vec2 place = PLACE(slot);
        vec2 dx = dFdx(place);
        vec2 dy = dFdy(place);
        vec2 there = place + offset.x * dx + offset.y * dy;
        texel = textureGrad(map, there, width * dx, width * dy).xyz;
        tilt = tangent_frame(place, normal) * texel.xy;
    }
    float variance = scale * scale * max(1.0 / length(texel) - 1.0, 0.0);
    return vec4(normalize(scale * tilt + max(texel.z, LOWEST_REFLECTION) * normal), variance);
}

vec4 body_normal(vec3 normal, vec2 offset, float width) {
    return HAS_NORMAL_MAP ? mapped_normal(map3, 3, normal, offset, width) : vec4(normal, 0.0);
}

vec4 coat_normal(vec3 normal, vec2 offset, float width) {
    return HAS_COAT_NORMAL_MAP ? mapped_normal(map4, 4, normal, offset, width) : vec4(normal, 0.0);
}

// For the smooth normal, so that a pixel and the ray that stands for it agree.
Layers layers_here(MaterialParams params, Point p) {
    float cosine = dot(reflecting_above(p.normal, p.flat_normal, p.wo), p.wo);
    return layers_of(params, cosine, cosine);
}

// A material's lobes are each of a kind, broad or sharp, whose reflections are traced together.
vec3 albedo_of_kind(Layers layers, int kind) {
    vec3 of_gloss = GLOSS_KIND == kind ? layers.gloss.albedo : vec3(0.0);
    vec3 of_coat = COAT_KIND == kind ? layers.coat.albedo : vec3(0.0);
    return of_gloss + of_coat;
}
