"""What runs inside the SavedModel, in stock TensorFlow operations."""
