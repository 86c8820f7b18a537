// The material and the normals of a fragment from scene.vert. Bit n of MAPS is for SLOTS[n].
#include "material.glsl"
centroid in vec4 front;
centroid in vec4 back;
centroid in vec4 centroid_position;
centroid in vec3 front_normal;
centroid in vec4 tint;
#ifdef TANGENTS
centroid in vec4 front_tangent;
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
#define MAPPED(n, map) (HAS_MAP(n) ? texture(map, PLACE(n)).rgb : vec3(1.0))

Values values_here() {
    // A mipmap would close the holes of a far grille, or take its bars.
    float opacity = HAS_MAP(5) ? texture(map5, PLACE(5), record[4].x > 0.0 ? -16.0 : 0.0).r : 1.0;
#ifdef ALPHAS
    opacity *= tint.a / centroid_position.w;
#endif
    Values v = values_of(record, MAPPED(0, map0) * tint.rgb / centroid_position.w, MAPPED(1, map1), opacity);
    v.f0 = min(v.f0 * MAPPED(2, map2), 1.0);
    v.roughness *= MAPPED(6, map6).r;
    v.metallic *= MAPPED(7, map7).r;
    v.specular *= MAPPED(8, map8).r;
    v.clearcoat *= MAPPED(9, map9).r;
    v.clearcoat_roughness *= MAPPED(10, map10).r;
    v.transmission *= MAPPED(11, map11).r;
    return v;
}

// For the end of a shader, since derivatives are undefined after it.
void cut_out(Values values) {
#ifdef CUT_OUT
    if (values.opacity == 0.0) discard;
#endif
}

struct Point { vec3 wo, flat_normal, normal; };  // all on the side that is seen

Point point_here() {
    vec3 wo = normalize(eye - in_scene), flat_normal = cross(dFdx(on_plane), dFdy(on_plane));
    flat_normal = flat_normal == vec3(0.0) ? wo : normalize(flat_normal / peak(abs(flat_normal)));
    vec3 normal = gl_FrontFacing ? front_normal : -front_normal;
    return Point(wo, flat_normal, dot(normal, normal) > 1e-12 ? normalize(normal) : flat_normal);
}

const float WIDEST_GLINT = 0.18;
const float SHORTEST_TANGENT = 0.03;  // across the normal: a shorter one is missing, or no use

// What the turn of the normal within a pixel adds to alpha squared (Kaplanyan et al. 2016).
float curvature_blur(vec3 normal) {
    vec3 dx = dFdx(normal), dy = dFdy(normal);
    return min(0.25 * (dot(dx, dx) + dot(dy, dy)), WIDEST_GLINT);
}

// The normal at an offset in pixels, over a width in pixels, and in w the variance of its slope
// there (Toksvig 2005). The twin of `mapped_normal`.
vec4 mapped_normal(sampler2D map, vec2 place, float scale, vec3 normal, vec2 offset, float width) {
    vec2 dx = dFdx(place), dy = dFdy(place);
    float area = dx.x * dy.y - dx.y * dy.x, side = gl_FrontFacing ? 1.0 : -1.0;
    bool has_area = abs(area) > 1e-6 * length(place) * (length(dx) + length(dy));  // beyond rounding
    float turn = has_area && area < 0.0 ? -1.0 : 1.0;
    vec3 right = (dFdx(on_plane) * dy.y - dFdy(on_plane) * dx.y) * turn * side;
    right = has_area && peak(abs(right)) > 1e-30 ? right / peak(abs(right)) : side * helper_for(normal);
#ifdef TANGENTS
    if (length(cross(front_tangent.xyz, normal)) > SHORTEST_TANGENT) {
        right = side * front_tangent.xyz;
        turn = front_tangent.w < 0.0 ? 1.0 : -1.0;
    }
#endif
    right = normalize(right - dot(right, normal) * normal);
    vec3 texel = textureGrad(map, place + offset.x * dx + offset.y * dy, width * dx, width * dy).xyz;
    vec3 tilt = texel.x * right - texel.y * turn * side * cross(normal, right);
    float variance = scale * scale * max(1.0 / length(texel) - 1.0, 0.0);
    return vec4(normalize(scale * tilt + max(texel.z, LOWEST_REFLECTION) * normal), variance);
}

#define RELIEF(n, map, normal, offset, width) (HAS_MAP(n) ? mapped_normal(map, PLACE(n), placings[2 * n + 1].w, normal, offset, width) : vec4(normal, 0.0))

// For the smooth normal, so that a pixel and the ray that stands for it agree.
Layers layers_here(Values values, Point p) {
    float cosine = dot(reflecting_above(p.normal, p.flat_normal, p.wo), p.wo);
    return layers_of(values, cosine, cosine);
}

// A material's lobes are each of a kind, broad or sharp, whose reflections are traced together.
vec3 albedo_of_kind(Layers layers, int kind) {
    return float(GLOSS_KIND == kind) * layers.gloss.albedo + float(COAT_KIND == kind) * layers.coat.albedo;
}
