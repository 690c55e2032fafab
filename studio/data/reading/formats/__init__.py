"""One reader a family of files. Each turns text or sheets into `Table`s."""
