"""Sizes past which adgen refuses at once rather than run out of time or memory."""

CALL_DEPTH = 40
UNROLLED_TRIPS = 1000
TAPE_STEPS = 50_000
DENSE_HESSIAN_PARAMETERS = 20_000
