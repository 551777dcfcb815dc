"""R's files: the serial format, read and written with no R."""
