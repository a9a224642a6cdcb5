"""What calls a served model, over REST or gRPC."""
