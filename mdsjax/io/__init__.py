"""Reading and writing the files that people keep. Internal; `mdsjax.read` is the way in."""
