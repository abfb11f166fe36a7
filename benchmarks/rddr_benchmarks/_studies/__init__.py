"""One module for each study. Its function `study` is an entry point in the group `rddr.studies`."""
