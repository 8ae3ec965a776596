"""The filters, one to a file, each its prior, prediction and update. No files, no threads."""
