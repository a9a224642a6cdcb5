"""The trained models that come with the package, each with its model card."""
