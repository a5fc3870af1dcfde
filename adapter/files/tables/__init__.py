"""Tables with a row for each reading or a column for each station, in and out."""
