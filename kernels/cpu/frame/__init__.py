"""The fused kernel, from a source's planes to an output's."""
