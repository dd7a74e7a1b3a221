"""Hardware in the loop: real time, and SunSpec devices over Modbus TCP."""
