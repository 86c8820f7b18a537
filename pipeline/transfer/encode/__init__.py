"""From the solution to the arrays of the artifact."""
