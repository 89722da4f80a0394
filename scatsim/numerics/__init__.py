"""Compiling, FFT plans, random draws and interpolation. It knows no radar."""
