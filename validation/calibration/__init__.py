"""Do the intervals hold the truth, and does validate tell right from wrong?"""
