"""The closed forms of Spencer, Tsai and Long (2003): design equations and point-target response."""
