"""Structure and conditions together."""
