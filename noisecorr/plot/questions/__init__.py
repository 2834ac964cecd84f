"""Pictures of the answers that papers quote, with their intervals. `estimates` and `rows` serve the other modules."""
