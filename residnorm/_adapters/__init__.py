"""Each adapter turns a user's data or model into a `Fit`, and can repeat the user's call."""
