"""From a delta-v to open valves: allocation, the driver's rules, the link and the emulator."""
