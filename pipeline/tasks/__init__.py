"""The steps of a build, and their translation for doit. Heavy modules load when a step runs."""
