in vec2 place;
uniform sampler2D picture;
out vec4 colour;

void main() {
    colour = texture(picture, vec2(place.x, 1.0 - place.y));
}
