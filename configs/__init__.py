"""The shipped YAML files of experiments and studies, with their schema and loader."""
