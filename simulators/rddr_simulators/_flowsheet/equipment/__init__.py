"""The kinds of equipment, a file each. They are registered as a plugin would be."""
