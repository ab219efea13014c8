"""What has nothing to do with control: files, the process, and the look of the output."""
