// The sun's depth maps of the windows and of the openings, which lie side by side.
uniform sampler2DShadow way_in_depth;

const float WINDOWS_MAP = 0.0, OPENINGS_MAP = 1.0;

// How much of a point lies behind one of them.
float share_behind(float map, vec3 at) {
    return 1.0 - textureLod(way_in_depth, vec3((clamp(at.x, 0.0, 1.0) + map) / 2.0, at.y, min(at.z, 1.0)), 0.0);
}
