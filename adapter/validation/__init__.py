"""What is learned by hiding readings from a model: the spread of its errors, and their scores."""
