"""One module for each family. Its `AIMS` draw a case each, aimed at one kind of fault."""
