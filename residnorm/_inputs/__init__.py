"""The one way in: users' values, labels, designs and options become checked arrays."""
