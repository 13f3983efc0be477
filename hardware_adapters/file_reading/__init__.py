"""What reading the files of any vendor takes."""
