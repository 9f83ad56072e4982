"""Set-point changes and disturbances as rows of one table."""

# Columns. An event grows to its size over its ramp, and stops at its end.
# PATTERN is a set-point's number of waves, and the time between a random inflow's turns.
KIND, TARGET, START, END, RAMP, SIZE, PATTERN = range(7)
COLUMNS = 7

# Kinds, with what the target numbers and what the size is.
SETPOINT = 0  # a controlled tank; the change in cm
PUMP_LOSS = 1  # a pump; the share of its flow
PUMP_FLOW_LOSS = 2  # a pump; cm³/s
OUTLET = 3  # a link, for valves and leaks; the change in its flow per √cm
INFLOW = 4  # a tank; cm³/s
POUR = 5  # a tank; cm³
SENSOR_BIAS = 6  # a tank; cm
RANDOM_INFLOW = 7  # a tank; the largest flow either way, in cm³/s

OF_DISTURBANCE = {
    "pump_loss": PUMP_LOSS,
    "pump_flow_loss": PUMP_FLOW_LOSS,
    "valve": OUTLET,
    "leak": OUTLET,
    "inflow": INFLOW,
    "random_inflow": RANDOM_INFLOW,
    "pour": POUR,
    "sensor_bias": SENSOR_BIAS,
}
