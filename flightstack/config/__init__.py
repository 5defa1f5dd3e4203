"""The airframe and rig files, and the reading of every file that users type."""
