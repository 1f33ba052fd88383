"""A reader, a back end and a sensor effect for simgen, as small as they can be."""
