"""From a user's images to answers: the classifier, embedding, inference and predictions."""
