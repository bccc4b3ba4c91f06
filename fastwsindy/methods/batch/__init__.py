"""`method="batch"`: one thresholded least-squares solve for the whole record."""
