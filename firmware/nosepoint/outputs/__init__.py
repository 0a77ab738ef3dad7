"""What leaves the appliance: a trip by serial, GPIO, Modbus or GOOSE, and the C37.118 output stream."""
