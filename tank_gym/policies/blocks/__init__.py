"""Control blocks that both the aids and the laws are built from."""
