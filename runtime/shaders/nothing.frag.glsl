// For passes that write no colour. OpenGL lets them go without, but Apple's driver is said not to.
void main() {}
