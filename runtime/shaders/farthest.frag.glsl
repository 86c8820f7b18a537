// The greatest depth in each block of a map.
uniform sampler2D depths;
out vec4 farthest;

void main() {
    float most = 0.0;
    ivec2 first = BLOCK * ivec2(gl_FragCoord.xy);
    for (int row = 0; row < BLOCK; row++)
        for (int column = 0; column < BLOCK; column++)
            most = max(most, texelFetch(depths, first + ivec2(column, row), 0).r);
    farthest = vec4(most);
}
