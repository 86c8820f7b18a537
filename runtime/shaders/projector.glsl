// A projector pixel's entries in the baked maps, which are stored top row first.
uniform sampler2D warp;
uniform sampler2D blend;
uniform bool blended;
uniform vec3 head;

ivec2 pixel() {
    return ivec2(gl_FragCoord.x, float(textureSize(warp, 0).y) - gl_FragCoord.y);
}

float share() {
    return blended ? texelFetch(blend, pixel(), 0).r : 1.0;
}
