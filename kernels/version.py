"""The product's versions, kept in the lowest layer so that every layer may read them."""

VERSION = "0.2.0"
# Rises whenever the same input and options give a picture that could not be joined to the old one unseen.
LOOK_VERSION = 3
