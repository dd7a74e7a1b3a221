"""SunSpec devices over Modbus TCP, as a server and as a client."""
