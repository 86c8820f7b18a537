in vec2 place;
uniform sampler2D picture;
uniform vec2 in_use;
out vec4 colour;

void main() {
    colour = vec4(textureLod(picture, place * in_use, 0.0).rgb, 1.0);
}
