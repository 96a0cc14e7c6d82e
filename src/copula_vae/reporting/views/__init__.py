"""Pictures of structures: a view for each kind, and `choice.view_of` to pick it."""
