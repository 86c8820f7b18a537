"""What a display reflects towards an eye: a final gather over the baked light (Dmitriev, Annen,
Krawczyk, Myszkowski and Seidel 2004, 4.3). These modules import numba."""
