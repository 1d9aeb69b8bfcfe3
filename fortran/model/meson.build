# The model's shared libraries.
