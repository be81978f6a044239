"""The protected passes: upload, colour and scale."""
