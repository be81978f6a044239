"""Reads ISO base media files, progressive and fragmented, with their encryption boxes.

FFmpeg is only asked what a sample description means.
"""
