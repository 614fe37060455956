"""What a model says, and what that means as equations."""
