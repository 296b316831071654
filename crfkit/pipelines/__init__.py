"""What wires the parts together: config to trained tagger, and the model file."""

from crfkit.pipelines.moved_classes import register_old_modules

register_old_modules()
