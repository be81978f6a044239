"""What lies over the picture: watermarks, images, panels and notices."""
