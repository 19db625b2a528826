"""Finding a table in lines of text, or in the cells of a sheet."""
