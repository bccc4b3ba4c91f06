"""The limits of floating point, relative to numbers of order 1."""

ROUND_OFF = 1e-14  # what a long sum loses
RIDGE = 100 * ROUND_OFF  # keeps a matrix of such sums positive; and less of a sum has cancelled
COLLINEAR = 100 * RIDGE  # a column with less than this left adds nothing new
RESOLUTION = 10 * COLLINEAR  # scores that differ by less of the whole cannot be ranked
UNDERFLOW = 1e-150  # the product of two smaller sums is lost
LARGEST_ROW = 2.0**112  # rows are kept and summed in single precision, which ends at 2^128
