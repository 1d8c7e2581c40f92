"""What rides along with a picture: finding it, and carrying it or naming it."""
