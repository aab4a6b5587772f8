"""From scores to masks, objects and tracks."""
