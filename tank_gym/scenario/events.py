"""The array of an episode's events. Each row is a disturbance, or the change of one tank's set-point.

The set-points' rows come first. An event begins at its start, grows to its size over its ramp, and stops at its end.
"""

# The columns. PATTERN is the number of waves for a set-point, and the period for a random inflow.
KIND, TARGET, START, END, RAMP, SIZE, PATTERN = range(7)
COLUMNS = 7

# The kinds. Each comment says what TARGET is the number of, and what SIZE means.
SETPOINT = 0  # a controlled tank; the change in cm
PUMP_LOSS = 1  # a pump; the share of its flow that is lost
PUMP_FLOW_LOSS = 2  # a pump; cm³/s
OUTLET = 3  # a link, for valves and leaks; the change in its flow per √cm
INFLOW = 4  # a tank; cm³/s
POUR = 5  # a tank; cm³
SENSOR_BIAS = 6  # a tank; cm
RANDOM_INFLOW = 7  # a tank; the largest flow either way, in cm³/s

# The kind of event for each `kind` of disturbance in a scenario file.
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
