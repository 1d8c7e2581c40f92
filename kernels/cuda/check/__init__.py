"""The self-check that a GPU must pass before `auto` trusts it."""
