"""Where the head is: trackers' protocols, recorded tracks, and the step into the room."""
