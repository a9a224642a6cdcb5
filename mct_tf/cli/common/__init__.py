"""What the commands share: their options, and a quiet start of TensorFlow."""
