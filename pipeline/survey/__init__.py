"""Getting to know a user's file: `cavebake inspect`, and what `cavebake init --mesh` proposes."""
