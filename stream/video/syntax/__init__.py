"""The few byte and text formats that FFmpeg does not read or write for us. Each states its limits, and is fuzzed."""
