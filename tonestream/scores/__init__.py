"""TMQI, FSITM and flicker."""
