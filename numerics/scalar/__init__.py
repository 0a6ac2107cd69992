"""One prior or one channel in numbers: its partition function, averages, denoisers and samples."""
