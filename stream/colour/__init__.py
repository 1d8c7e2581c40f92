"""What codes mean: colour descriptions, their matrices, camera log, the display and cubes."""
