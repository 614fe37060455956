"""The sbmlstoch command."""
