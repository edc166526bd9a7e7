"""Reading users' files, and reshaping them to one row per patient."""
