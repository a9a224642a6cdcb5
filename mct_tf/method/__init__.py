"""The method as pure tensor functions: transduction, losses and the schedule. No layers and no files."""
