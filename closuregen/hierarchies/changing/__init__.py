"""Exact equations on a network whose edges change, where no pattern has a fixed place."""
