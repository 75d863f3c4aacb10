"""The functions that take items without a model: reliability, networks, polychorics and EAP scores."""
