"""What the text formats share: encodings, lines, cells, and the layout of a delimited file."""
