"""The paper's equations as public functions, with their result types."""
