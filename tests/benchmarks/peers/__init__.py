"""What an engineer would write without batchopt. Nothing here imports it."""
