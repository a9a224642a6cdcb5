"""Finding, loading and saving models, and the models that come with the package, each with its card."""
