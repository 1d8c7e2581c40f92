"""Reading and writing video files, through PyAV."""
