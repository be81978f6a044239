"""Clear packets to pictures, sound and caption data."""
