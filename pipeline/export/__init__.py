"""A rig as MPCDI, PFM, Bourke meshes and PNG, for other players; and a scene as glTF."""
