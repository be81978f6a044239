"""Carries decoded audio to the audio device."""
