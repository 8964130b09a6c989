"""Files as people save them: encodings, tables and numerals."""
