"""What a category's labels mean: their order, and which is the event."""
