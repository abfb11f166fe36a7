"""Methods other than rddr itself: how one is found and run, and the rivals that come with it."""
