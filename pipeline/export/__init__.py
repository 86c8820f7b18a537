"""A rig in other players' formats: MPCDI, PFM, Bourke meshes and PNG."""
