"""Column types, and how their values fall into bins. Nothing here sees a row."""
