"""The product's version, kept in the lowest layer so that every layer may read it."""

VERSION = "0.1.0"
