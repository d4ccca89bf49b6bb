"""Sparkplug B over MQTT."""
