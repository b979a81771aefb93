"""The shape check asks whether the errors are normal, once other faults are allowed for."""
