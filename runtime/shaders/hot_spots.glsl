// Undoes the screen's gain, in linear light (Rhee, Schulze and DeFanti).
// The twin of cavebake/maths/gain.py.
uniform sampler2D screen_gain;
uniform sampler2D normals;
uniform vec3 lens;
#ifndef FULL_STRENGTH
uniform float strength;
#endif
uniform float normalisation;  // one for the whole rig

float hot_spot_correction(vec3 point) {
    vec3 normal = fetch(normals).xyz;
    vec3 ray = normalize(point - lens);
    vec3 view = normalize(head - point);
    float along_ray = dot(ray, normal);
    float along_view = dot(view, normal);
    vec3 ray_aside = ray - along_ray * normal;
    vec3 view_aside = view - along_view * normal;
#ifdef BY_INCIDENCE
    vec2 sines = vec2(length(view_aside), length(ray_aside));
    vec2 terms = look_up(screen_gain, sines).rg;
    float seen = terms.x + terms.y * dot(ray_aside, view_aside) / max(sines.x * sines.y, 1e-9);
#else
    float chord = length(vec4(ray_aside - view_aside, abs(along_ray) - abs(along_view)));
    float seen = look_up(screen_gain, vec2(0.5 * chord, 0.0)).r;
#endif
#ifdef FULL_STRENGTH
    return normalisation / seen;
#else
    return normalisation * pow(seen, -strength);
#endif
}
