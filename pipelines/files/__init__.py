"""Reading users' text files, and writing files for other programs."""
